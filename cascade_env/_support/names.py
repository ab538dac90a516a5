"""The names under which classes are pickled."""

import sys
from collections.abc import Iterable, Mapping
from types import FunctionType


def publish(package: str, names: Iterable[str]) -> None:
    """Have these classes and functions pickle as `package.name`, wherever their files are."""
    for name in names:
        value = getattr(sys.modules[package], name)
        if isinstance(value, type | FunctionType):
            value.__module__ = package


def keep_importable(moved: Mapping[str, str]) -> None:
    """Let pickles that name a released module, a key here, find its classes in the new place."""
    sys.modules.update({old: sys.modules[new] for old, new in moved.items()})


def keep_loadable(renamed: Mapping[str, type]) -> None:
    """Let pickles that name a class by its released path, a key here, find it."""
    for path, kind in renamed.items():
        module, _, name = path.rpartition(".")
        setattr(sys.modules[module], name, kind)
