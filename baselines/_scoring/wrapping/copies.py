"""Putting copies of a model's own wrappers around our env."""

import io
import pickle
from types import ModuleType
from typing import Any

import cloudpickle
import gymnasium
from gymnasium import spaces

from baselines._scoring.models import Surroundings, shapes

ADVICE = "give wrapper= or --wrapper: a function that wraps an env as in training"


class OtherObservation(ValueError):
    """Another kind of observation might fit."""


def require_fit(model: Any, venv: Any) -> None:
    for name, error in (("observation", OtherObservation), ("action", ValueError)):
        own, offered = getattr(model, f"{name}_space", None), getattr(venv, f"{name}_space")
        by_shape = isinstance(own, spaces.Box | spaces.Dict) and type(own) is type(offered)
        if own is not None and not (shapes(own) == shapes(offered) if by_shape else own == offered):
            raise error(
                f"the policy was made for another grid or wrapper: its {name}s are "
                f"{_brief(own)}, and those of the wrapped env {_brief(offered)}"
            )


def _brief(space: Any) -> str:
    by_shape = isinstance(space, spaces.Box | spaces.Dict)
    return f"of shape {shapes(space)}" if by_shape else str(space)


def copied_wrappers(seen: Surroundings, recorder: Any) -> Any:
    """Copies of the model's own wrappers around our env, so that its training is not disturbed."""
    if seen.out_of_reach:
        names = ", ".join(seen.out_of_reach)
        raise ValueError(f"the model's envs are wrapped in {names}, in other processes; {ADVICE}")
    env: Any = recorder
    if seen.base is not None:
        require_fit(seen.base, recorder)
    stand_ins = {id(seen.base): recorder.unwrapped}
    for wrapper in seen.wrappers:
        inner = wrapper.env
        while id(inner) not in stand_ins and isinstance(inner, gymnasium.Wrapper):  # bystanders
            stand_ins[id(inner)], inner = env, inner.env
        try:
            copied = _copy(wrapper, stand_ins)
        except (pickle.PicklingError, TypeError) as error:
            name = type(wrapper).__name__
            raise ValueError(f"cannot copy the model's {name} ({error}); {ADVICE}") from None
        copied.env = env
        if hasattr(type(copied), "update_running_mean"):
            copied.update_running_mean = False
        stand_ins[id(wrapper)] = env = copied
    return env


def _copy(value: Any, stand_ins: dict[int, Any]) -> Any:
    """A deep copy that, unlike `deepcopy`, also replaces what lambdas refer to."""
    kept = dict(stand_ins)

    class Writer(cloudpickle.Pickler):
        def persistent_id(self, part: Any) -> Any:
            if isinstance(part, type | ModuleType):
                kept[id(part)] = part
            return str(id(part)) if id(part) in kept else None

    class Reader(pickle.Unpickler):
        def persistent_load(self, number: Any) -> Any:
            return kept[int(number)]

    file = io.BytesIO()
    Writer(file).dump(value)
    return Reader(io.BytesIO(file.getvalue())).load()
