"""Finding a policy by its file or name."""

import importlib
import os
import re
import sys
import warnings
from collections.abc import Callable
from importlib import resources
from pathlib import Path
from typing import Any, Literal

from agents._archive import holds
from agents._general.policy import FORMAT as GENERAL_FORMAT
from agents._general.policy import GeneralPolicy
from agents._loading import find_vec_normalize, load_model
from agents._operator.policy import FORMAT as OPERATOR_FORMAT
from agents._operator.policy import OperatorPolicy
from agents._policy import Policy
from agents._run import Run
from baselines import BASELINE_NAMES, Plan, Wrapped
from cascade_env._engine import form_of

SHIPPED: dict[str, Callable[[], Any]] = {
    "agent": lambda: shipped_policy(),
    "general": lambda: shipped_policy("general"),
    "general-no-lookahead": lambda: shipped_policy("general").with_lookahead(0),
    "operator": lambda: shipped_policy("operator"),
    "operator-no-lookahead": lambda: shipped_policy("operator").with_lookahead(0),
}
NAMES = ", ".join([*BASELINE_NAMES, *SHIPPED])
BUILTIN = "builtin:"  # a prefix that means the shipped agent, even if a file has its name
IMPORTABLE = re.compile(r"[\w.]+:\w+")


def shipped_policy(name: Literal["default", "general", "operator"] = "default") -> Any:
    """A trained agent that comes with the package. It runs with NumPy alone.

    Args:
        name: "default" for the PPO agent of the default problem, "general" for the agent that
            picks λ on any grid, or "operator" for the one that plays the operator's task.

    Returns:
        A `Policy` for "default", a `GeneralPolicy` for "general", and an `OperatorPolicy` for
        "operator".

    Example:
        >>> from agents import shipped_policy
        >>> from baselines import evaluate
        >>> from cascade_env import Problem
        >>> round(evaluate(shipped_policy(), Problem(), episodes=1000).mean, 2)
        0.74
    """
    kinds: dict[str, Any] = {
        "default": Policy,
        "general": GeneralPolicy,
        "operator": OperatorPolicy,
    }
    if name not in kinds:
        raise ValueError(f"unknown shipped policy {name!r}; choose from {', '.join(kinds)}")
    with resources.as_file(resources.files("agents") / f"{name}_policy.npz") as path:
        return kinds[name].load(path)


def load_policy(
    source: str | os.PathLike[str],
    *,
    wrapper: str | Callable[[Any], Any] | None = None,
    vec_normalize: Any = None,
) -> Any:
    """Load a policy from a file or by name, as `--policy` does.

    For a baseline such as "saa", use `baselines.make_baseline` instead.

    Args:
        source: A plan (`.json`), a saved policy (`.npz`, or a run's folder), a stable-baselines3
            model (`.zip`), an object to import (`module:name`), or a shipped agent ("agent",
            "general", "operator", or one of the last two with "-no-lookahead"). A `.zip` is
            unpickled and can run code. If a file has a shipped agent's name, "./agent" or a `Path`
            means the file, and "builtin:agent" means the shipped agent.
        wrapper: A function that wraps an env as in training, or its `module:name`.
        vec_normalize: The observation statistics from training, as `Wrapped` takes them. If a model
            needs a `VecNormalize` and none is given, one saved beside it is unpickled.

    Returns:
        A policy that `evaluate` takes. It is a `Wrapped` if it has a wrapper or statistics.

    Example:
        >>> from agents import load_policy, shipped_policy
        >>> shipped_policy().save("mine.npz")
        >>> load_policy("mine.npz").observation
        'flat'
    """
    policy = _shipped(source) or _own_policy(os.fspath(source))
    if isinstance(wrapper, str):
        if not IMPORTABLE.fullmatch(wrapper):
            raise ValueError(f"a wrapper is named as module:function, not {wrapper!r}")
        name, wrapper = wrapper, _imported(wrapper)
        if not callable(wrapper):
            raise ValueError(f"{name} is no function that wraps an env")
    wrapped = Wrapped(policy, wrapper, vec_normalize)
    if vec_normalize is None and wrapped.lacks_vec_normalize and Path(source).is_file():
        wrapped = Wrapped(policy, wrapper, find_vec_normalize(Path(source)))
    return policy if wrapper is None and wrapped.vec_normalize is None else wrapped


def _shipped(source: str | os.PathLike[str]) -> Any:
    """The shipped agent that `source` means, or None."""
    text = os.fspath(source)
    if (name := text.removeprefix(BUILTIN)) not in SHIPPED:
        return None
    if name != text or not Path(name).exists():
        return SHIPPED[name]()
    if not isinstance(source, str):
        return None
    is_shipped = name == "agent"  # released programs rely on each name's choice
    own = "folder" if Path(name).is_dir() else "file"
    warnings.warn(
        f"{name} is both a shipped agent and a {own} here, and the "
        f"{'shipped agent' if is_shipped else own} is used. Write ./{name} for the {own}, or "
        f"{BUILTIN}{name} for the shipped agent.",
        stacklevel=3,
    )
    return SHIPPED[name]() if is_shipped else None


def _own_policy(source: str) -> Any:
    path = Path(source)
    if source.startswith(BUILTIN) and not (path.exists() or Path("builtin.py").exists()):
        raise ValueError(f"unknown policy {source!r}: {BUILTIN} goes before one of {NAMES}")
    if not path.exists() and IMPORTABLE.fullmatch(source):
        return _imported_policy(source)
    if not path.exists():
        raise ValueError(
            f"unknown policy {source!r}: it is no file, module:function or one of {NAMES}"
        )
    if path.is_dir():
        return Run(path).policy
    # By the ending alone, so that only a file named .zip is ever unpickled.
    readers = {".json": Plan.load, ".npz": _saved_policy, ".zip": load_model}
    if path.suffix.lower() not in readers:
        raise ValueError(f"{source}: a policy file ends in {', '.join(readers)}")
    reader: Any = readers[path.suffix.lower()]
    return reader(path)


def _saved_policy(path: Path) -> Any:
    if holds(path, OPERATOR_FORMAT):
        return OperatorPolicy.load(path)
    return GeneralPolicy.load(path) if holds(path, GENERAL_FORMAT) else Policy.load(path)


def _imported_policy(source: str) -> Any:
    policy, (module, name) = _imported(source), source.split(":")
    if isinstance(policy, type):
        raise ValueError(
            f"{source} is a class, and a policy is an instance: add `policy = {name}(...)` to "
            f"{module}, and give {module}:policy"
        )
    if not (form_of(policy) or isinstance(policy, Wrapped)):
        raise ValueError(f"{source} is a {type(policy).__name__}, which is no function or policy")
    return policy


def _imported(source: str) -> Any:
    module, name = source.split(":")
    if str(Path.cwd()) not in sys.path:
        sys.path.insert(0, str(Path.cwd()))
    found = importlib.import_module(module.removesuffix(".py"))
    if not hasattr(found, name):
        raise ValueError(f"{module} has no function or policy named {name}")
    return getattr(found, name)
