"""The types of arguments, and checks of the numbers that users pass in."""

import operator
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

LineName = str | Sequence[int | str]
"""`(4, 5)` or `"4-5"`, with a third number for one of several parallel circuits."""
OutageLike = LineName | Iterable[LineName]
Outage = tuple[tuple[Any, ...] | str, ...]
"""The buses of each line, and the name of each other element, such as `"gen:30"`."""


def as_floats(name: str, values: ArrayLike) -> Floats:
    """`values` in the one array layout that the kernels are compiled for."""
    try:
        return np.require(
            values, np.float64, ["C_CONTIGUOUS", "ALIGNED", "WRITEABLE", "ENSUREARRAY"]
        )
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of numbers ({error})") from None


def whole_number(name: str, value: Any, least: int, most: int | None = None) -> int:
    try:
        number = operator.index(value)
    except TypeError:
        raise ValueError(f"{name} must be a whole number, not {value!r}") from None
    if number < least:
        raise ValueError(f"{name} must be at least {least}, not {number}")
    if most is not None and number > most:
        raise ValueError(f"{name} must be at most {most:,}, not {number:,}")
    return number


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    array.flags.writeable = False
    return array


def check_lambdas(lambdas: ArrayLike, steps: int) -> Floats:
    values = as_floats("lambdas", lambdas)
    if values.shape != (steps,):
        raise ValueError(
            f"a horizon of {steps + 1} needs {steps} lambdas, not an array of shape {values.shape}"
        )
    if not ((values >= 0) & (values <= 1)).all():
        raise ValueError(f"every lambda must be from 0 to 1, not {values.tolist()}")
    return values


def owned(value: Any) -> Any:
    """`value` with copies of its arrays. Unpickled ones may be read-only, shared or misaligned."""
    if isinstance(value, np.ndarray):
        return np.array(value, order="C")
    if isinstance(value, dict):
        return {name: owned(part) for name, part in value.items()}
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return type(value)(*map(owned, value))
    return value
