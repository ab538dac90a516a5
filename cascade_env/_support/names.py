"""The names under which classes are pickled, and the means to load old pickles."""

import sys
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pkgutil import resolve_name
from types import FunctionType, ModuleType
from typing import Any


def publish(package: str, names: Iterable[str]) -> None:
    """Have these classes and functions pickle as `package.name`, wherever their files are."""
    for name in names:
        value = getattr(sys.modules[package], name)
        if isinstance(value, type | FunctionType):
            value.__module__ = package


def keep_loadable(moved: Mapping[str, str]) -> None:
    """Let the pickles of earlier releases find the classes that they name.

    Each key is a released module, or one of its classes as `module:Class`. Its value says in the
    same way where that is now, and is imported only when a pickle asks for it.
    """
    for module in {old.partition(":")[0] for old in moved}:
        vars(_module_or_stand_in(module))["__getattr__"] = partial(_find, moved, module)


def after_unpickling(kind: Any) -> Callable[[Callable[[Any], None]], None]:
    """Decorate a function that completes an object of this class that an old release stored."""
    restore: Any = getattr(kind, "__setstate__", lambda self, state: self.__dict__.update(state))

    def install(complete: Callable[[Any], None]) -> None:
        def set_state(self: Any, state: dict[str, Any]) -> None:
            restore(self, state)
            complete(self)

        kind.__setstate__ = set_state

    return install


def _module_or_stand_in(name: str) -> ModuleType:
    if name not in sys.modules:
        _module_or_stand_in(name.rpartition(".")[0])
        try:
            __import__(name)
        except ModuleNotFoundError:
            sys.modules[name] = ModuleType(name)
    return sys.modules[name]


def _find(moved: Mapping[str, str], module: str, name: str) -> Any:
    if f"{module}:{name}" in moved:
        return resolve_name(moved[f"{module}:{name}"])
    if module in moved and not name.startswith("__"):
        return resolve_name(f"{moved[module]}:{name}")
    raise AttributeError(f"module {module!r} has no attribute {name!r}")
