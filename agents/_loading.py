"""Opening stable-baselines3's own files."""

import json
import os
import zipfile
from typing import Any

from agents._extra import require_train_extra


def load_model(path: str | os.PathLike[str]) -> Any:
    """A PPO, A2C, SAC, TD3 or DDPG model. It is unpickled, so the file can run code."""
    try:
        with zipfile.ZipFile(path) as archive:
            settings = json.loads(archive.read("data"))
    except (zipfile.BadZipFile, KeyError, ValueError) as error:
        raise ValueError(f"{path} is not a stable-baselines3 model: {error}") from None
    require_train_extra()
    import stable_baselines3 as sb3

    telltales: dict[str, Any] = {
        "clip_range": sb3.PPO,
        "gae_lambda": sb3.A2C,
        "target_entropy": sb3.SAC,
        "policy_delay": sb3.TD3,
    }
    for setting, algorithm in telltales.items():
        if setting in settings:
            return algorithm.load(path, device="cpu")
    raise ValueError(f"{path} holds no PPO, A2C, SAC, TD3 or DDPG model")
