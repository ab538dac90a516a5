"""Opening stable-baselines3's own files."""

import importlib
import json
import os
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

from agents._extra import require_train_extra

# A saved model does not name its algorithm, so that is inferred. The first row applies whose word
# is among the model's settings, or in the module path of its policy class.
ALGORITHM_MARKERS = (
    ("recurrent", "sb3_contrib.RecurrentPPO"),
    ("maskable", "sb3_contrib.MaskablePPO"),
    ("qrdqn", "sb3_contrib.QRDQN"),
    ("tqc", "sb3_contrib.TQC"),
    ("crossq", "sb3_contrib.CrossQ"),
    ("cg_max_steps", "sb3_contrib.TRPO"),
    ("n_delta", "sb3_contrib.ARS"),
    ("_last_lstm_states", "sb3_contrib.RecurrentPPO"),
    ("clip_range", "stable_baselines3.PPO"),
    ("gae_lambda", "stable_baselines3.A2C"),
    ("target_entropy", "stable_baselines3.SAC"),
    ("policy_delay", "stable_baselines3.TD3"),
    ("exploration_fraction", "stable_baselines3.DQN"),
)


def load_model(path: str | os.PathLike[str]) -> Any:
    """A model of stable-baselines3 or sb3-contrib. It is unpickled, so the file can run code."""
    try:
        with zipfile.ZipFile(path) as archive:
            settings = json.loads(archive.read("data"))
        words = {*settings, *settings["policy_class"].get("__module__", "").split(".")}
    except (zipfile.BadZipFile, KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is not a stable-baselines3 model: {error}") from None
    require_train_extra()
    for word, algorithm in ALGORITHM_MARKERS:
        if word in words:
            library, name = algorithm.split(".")
            try:
                return getattr(importlib.import_module(library), name).load(path, device="cpu")
            except ModuleNotFoundError as error:
                if error.name != "sb3_contrib":
                    raise
                raise ImportError(f"{path} holds a {name}: pip install sb3-contrib") from None
    raise ValueError(f"{path} holds no algorithm of stable-baselines3 or sb3-contrib that we know")


def find_vec_normalize(model_path: Path) -> Path | None:
    """The statistics saved beside a model: by hand, by CheckpointCallback, or by the RL Zoo."""
    folder, mark = model_path.parent, re.compile(r"[_.-]?vec_?norm(alize)?", re.IGNORECASE)
    nearby = [*folder.glob("*.pkl"), *folder.glob("CascadeControl*/*.pkl")]
    found = [path for path in nearby if mark.search(path.stem)]
    # A file that is named after another model is not this one's.
    for name in (model_path.stem, ""):
        if len(own := [p for p in found if mark.sub("", p.stem).strip("_.-") == name]) == 1:
            warnings.warn(f"{model_path} is scored with the statistics in {own[0]}.", stacklevel=3)
            return own[0]
    return None
