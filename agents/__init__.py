"""Training agents with stable-baselines3, and saved policies that run without it."""

from typing import Any

from agents._policy import Policy, shipped_policy
from agents._run import Checkpoint, Run, require_train_extra, train
from agents._settings import Settings

# CascadeVecEnv is public too, but left out here, as it imports torch.
__all__ = ["Checkpoint", "Policy", "Run", "Settings", "shipped_policy", "train"]


def __getattr__(name: str) -> Any:
    if name != "CascadeVecEnv":
        raise AttributeError(f"module 'agents' has no attribute {name!r}")
    require_train_extra()
    from agents._vec_env import CascadeVecEnv

    return CascadeVecEnv
