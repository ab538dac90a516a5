"""Working with the libraries that read some formats for us."""

import importlib.util
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from cascade_env._support import Floats

_LOGGERS = {"pypowsybl": "powsybl"}


def import_library(name: str, origin: object) -> Any:
    try:
        with _silenced(name):
            return importlib.import_module(name)
    except ImportError:
        raise _missing(name, origin) from None


def require_library(name: str, origin: object) -> None:
    """Check that it is installed, without the time that its import takes."""
    if importlib.util.find_spec(name) is None:
        raise _missing(name, origin)


def _missing(name: str, origin: object) -> ImportError:
    return ImportError(f"{origin}: reading it needs {name}: pip install {name}")


@contextmanager
def calling(library: str, origin: object, task: str) -> Iterator[None]:
    """Keep a library quiet, and put its failure into one line."""
    try:
        with _silenced(library):
            yield
    except Exception as error:  # they refuse bad input with exceptions of many kinds
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:400]
        raise ValueError(f"{origin}: {library} cannot {task} ({cause})") from None


@contextmanager
def _silenced(library: str) -> Iterator[None]:
    logger = logging.getLogger(_LOGGERS.get(library, library))
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        if logger.level == logging.CRITICAL:  # an import may have set its own
            logger.setLevel(level)


def column(frame: Any, name: str, default: Any = np.nan) -> Floats:
    """A data frame's column as numbers, with `default` where it is empty or absent."""
    if name not in frame:
        return np.zeros(len(frame)) + default
    values = frame[name].astype(float).to_numpy()
    return np.where(np.isnan(values), default, values)
