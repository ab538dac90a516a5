"""Array types, and checks of the numbers that users pass in."""

import operator
import os
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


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


def require_memory(what: str, size: int) -> None:
    """Refuse `size` bytes before allocating them, if they pass half the machine's memory."""
    try:
        installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError):  # Windows, where the allocation itself fails cleanly
        return
    if size > installed / 2:
        raise MemoryError(
            f"{what} would take {size / 1e9:,.1f} GB, more than half of "
            f"this machine's {installed / 1e9:.1f} GB of memory"
        )


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    array.flags.writeable = False
    return array
