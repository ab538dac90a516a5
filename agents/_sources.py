"""Finding a policy by its file or name."""

import importlib
import os
import re
import sys
from pathlib import Path
from typing import Any

from agents._loading import load_model
from agents._policy import Policy, shipped_policy
from agents._run import Run
from baselines import BASELINE_NAMES, Plan

NAMES = ", ".join([*BASELINE_NAMES, "agent"])


def load_policy(source: str | os.PathLike[str]) -> Any:
    """What `--policy` names, other than a baseline.

    Args:
        source: A plan (`.json`); a saved policy (`.npz`, or a run's folder); a stable-baselines3
            model (`.zip`, which is unpickled and can run code); `module:name`; or `"agent"`.
    """
    source = os.fspath(source)
    if source == "agent":
        return shipped_policy()
    path = Path(source)
    if not path.exists() and re.fullmatch(r"[\w.]+:\w+", source):
        return _imported(*source.split(":"))
    if not path.exists():
        raise ValueError(
            f"unknown policy {source!r}: it is no file, module:function or one of {NAMES}"
        )
    if path.is_dir():
        return Run(path).policy
    # By the ending alone, so that only a file named .zip is ever unpickled.
    readers = {".json": Plan.load, ".npz": Policy.load, ".zip": load_model}
    if path.suffix.lower() not in readers:
        raise ValueError(f"{source}: a policy file ends in {', '.join(readers)}")
    reader: Any = readers[path.suffix.lower()]
    return reader(path)


def _imported(module: str, name: str) -> Any:
    if str(Path.cwd()) not in sys.path:
        sys.path.insert(0, str(Path.cwd()))
    policy = getattr(importlib.import_module(module.removesuffix(".py")), name, None)
    usable = callable(policy) or hasattr(policy, "act") or hasattr(policy, "predict")
    if isinstance(policy, type) or not (usable or isinstance(policy, Plan | list | tuple)):
        raise ValueError(f"{module} has no function or policy named {name}")
    return policy
