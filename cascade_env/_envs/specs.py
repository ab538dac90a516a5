"""Env specs that go into JSON, as offline data sets store them, though they hold our objects."""

import copy
import os
from dataclasses import asdict
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from cascade_env._grid import Grid
from cascade_env._noise import NOISE_MODELS
from cascade_env._problem import ARGUMENTS, Problem
from cascade_env._rules import OPTIONS

FORMAT, VERSION = "cascade-env object", 1
KINDS: dict[str, Any] = {
    kind.__name__: kind for kind in (Problem, Grid, *OPTIONS.values(), *NOISE_MODELS.values())
}


class PortableSpec(EnvSpec):
    def to_json(self) -> str:
        plain = copy.copy(self)
        plain.kwargs = to_plain(self.kwargs)
        return EnvSpec.to_json(plain)


class PortableSpecs:
    """For an env, whose `spec` Gymnasium sets once it is made."""

    @property
    def spec(self) -> Any:
        return vars(self).get("spec")

    @spec.setter
    def spec(self, spec: Any) -> None:
        if type(spec) is EnvSpec and _holds_objects(spec.kwargs):
            spec = copy.copy(spec)
            spec.__class__ = PortableSpec
        vars(self)["spec"] = spec


def _holds_objects(value: Any) -> bool:
    if isinstance(value, dict | list | tuple):
        return any(map(_holds_objects, value.values() if isinstance(value, dict) else value))
    return not isinstance(value, str | int | float | None)


def to_plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, list | tuple):
        return list(map(to_plain, value))
    if isinstance(value, dict):
        return {name: to_plain(part) for name, part in value.items()}
    if type(value) not in KINDS.values():
        return value
    if isinstance(value, Problem):
        arguments = {name: getattr(value, name) for name in ARGUMENTS}
    else:
        arguments = value._arguments() if isinstance(value, Grid) else asdict(value)
    return {
        "format": FORMAT,
        "version": VERSION,
        "kind": type(value).__name__,
        "arguments": to_plain(arguments),
    }


def from_plain(value: Any) -> Any:
    """The object that `to_plain` described, or else `value` itself."""
    if not (isinstance(value, dict) and value.get("format") == FORMAT):
        return value
    if value.get("version") != VERSION or value.get("kind") not in KINDS:
        raise ValueError("this env spec was stored by a later release; upgrade cascade-env")
    return KINDS[value["kind"]](
        **{name: from_plain(part) for name, part in value["arguments"].items()}
    )
