"""Whether torch and its companions are installed."""

import importlib.util


def require_train_extra(*more: str) -> None:
    modules = ("stable_baselines3", "torch", "tensorboard", *more)
    if not all(map(importlib.util.find_spec, modules)):
        raise ImportError(
            'this needs the train extra; in the cascade-env folder, run: pip install ".[train]"'
        )
