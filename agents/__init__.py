"""Training agents with stable-baselines3, and saved policies that run without it."""

from typing import Any

from agents._extra import require_train_extra
from agents._general.policy import GeneralPolicy
from agents._general.train import train_general
from agents._operator.policy import OperatorPolicy
from agents._operator.train import train_operator
from agents._policy import Policy
from agents._run import Checkpoint, Run
from agents._settings import Settings
from agents._sources import load_policy, shipped_policy
from agents._train import train
from cascade_env import _support

# CascadeVecEnv is public too, but left out here, as it imports torch.
__all__ = [
    "Checkpoint",
    "GeneralPolicy",
    "OperatorPolicy",
    "Policy",
    "Run",
    "Settings",
    "load_policy",
    "shipped_policy",
    "train",
    "train_general",
    "train_operator",
]

_support.publish(__name__, __all__)


def __getattr__(name: str) -> Any:
    if name != "CascadeVecEnv":
        raise AttributeError(f"module 'agents' has no attribute {name!r}")
    require_train_extra()
    from agents._vec_env import CascadeVecEnv

    return CascadeVecEnv
