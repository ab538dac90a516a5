"""PowSyBl's contingency lists in JSON."""

import json
import re
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import Any

from cascade_env._readers.lists.contingency import Contingency
from cascade_env._readers.lists.rows import ListFile

_BRANCH = ("line",), "branch"
_TYPES: dict[str, tuple[tuple[str, ...], str]] = {  # our kinds of element, and a noun for messages
    "BRANCH": _BRANCH,
    "LINE": _BRANCH,
    "TIE_LINE": _BRANCH,
    "DANGLING_LINE": _BRANCH,
    "BOUNDARY_LINE": _BRANCH,
    "TWO_WINDINGS_TRANSFORMER": _BRANCH,
    "THREE_WINDINGS_TRANSFORMER": (("transformer",), "three-winding transformer"),
    "HVDC_LINE": (("dc",), "DC line"),
    "GENERATOR": (("gen",), "generator"),
    "BATTERY": (("gen",), "battery"),
    "BUS": (("bus",), "bus"),
    "BUSBAR_SECTION": (("bus",), "busbar section"),
}
_ANY_TYPE = ("transformer", "line", "dc", "gen", "bus"), "branch, DC line, generator or bus"
_START = re.compile(r'\s*(\[\s*)?\{\s*["}]')
_STRING_OR_BRACE = re.compile(r'"(?:[^"\\]|\\.)*+"|[{}]')


class _Object(dict[str, Any]):
    closed = 0  # how many objects ended before it, from which an error finds its line


def is_json(file: ListFile) -> bool:
    has_suffix = Path(file.path).suffix.lower() == ".json"
    return bool(_START.match(file.text)) or (has_suffix and "{" in file.text)


def read_powsybl_list(file: ListFile) -> list[Contingency]:
    numbers = count()

    def numbered(pairs: list[tuple[str, Any]]) -> _Object:
        made = _Object(pairs)
        made.closed = next(numbers)
        if len(made) < len(pairs):
            raise _error(file, made, "this object has the same key twice")
        return made

    try:
        data = json.loads(file.text, object_pairs_hook=numbered)
        top = data if isinstance(data, list) else [data]
        if not all(isinstance(each, _Object) for each in top):
            raise file.error(1, "this is not a PowSyBl contingency list")
        return [found for each in top for found in _Reader(file).contingencies(each)]
    except json.JSONDecodeError as error:
        raise file.error(error.lineno, f"this is not valid JSON: {error.msg}") from None
    except RecursionError:
        raise ValueError(f"{file.path}: the JSON is nested too deeply") from None


class _Reader:
    def __init__(self, file: ListFile) -> None:
        self._file, self._lookup = file, file.lookup

    def contingencies(self, node: _Object) -> Iterator[Contingency]:
        kind = node.get("type", "default")
        if "elements" in node:
            yield self._contingency(node)
        elif kind == "default":
            yield from map(self._contingency, self._children(node, "contingencies"))
        elif kind == "list":
            for each in self._children(node, "contingencyLists"):
                yield from self.contingencies(each)
        elif kind == "identifier":
            yield from map(self._identified, self._children(node, "identifiers"))
        else:
            raise _error(
                self._file,
                node,
                f"a list of the type {kind!r:.200} is not supported; have PowSyBl write its "
                "contingencies as a list of the type 'default'",
            )

    def _contingency(self, node: _Object) -> Contingency:
        found = Contingency(name=self._text(node, "id"))
        for element in self._children(node, "elements"):
            if (kind := self._text(element, "type")) not in _TYPES:
                raise _error(
                    self._file,
                    element,
                    f"an element of the type {kind!r:.200} cannot fail in this model; the types "
                    f"that can are {', '.join(_TYPES)}",
                )
            found.include(self._names(element, "id", *_TYPES[kind]))
        return found

    def _identified(self, node: _Object) -> Contingency:
        found = Contingency()
        if (kind := self._text(node, "type")) == "ID_BASED":
            found = Contingency(self._names(node, "identifier", *_ANY_TYPE), node["identifier"])
        elif kind == "LIST":
            for each in self._children(node, "identifierList"):
                found.include(self._identified(each))
        else:
            cause = (
                f"an identifier of the type {kind!r:.200} is not supported; use ID_BASED or LIST"
            )
            raise _error(self._file, node, cause)
        if node.get("contingencyId") is not None:
            found.name = self._text(node, "contingencyId")
        return found

    def _names(self, node: _Object, key: str, kinds: tuple[str, ...], noun: str) -> list[str]:
        own = self._text(node, key)
        try:
            if "bus" in kinds and own not in self._lookup.ids and (bus := self._whole_bus(own)):
                return bus
            return self._lookup.texts(self._lookup.with_id(own, kinds, noun))
        except ValueError as cause:
            raise _error(self._file, node, cause) from None

    def _whole_bus(self, own: str) -> list[str]:
        """PowSyBl fails only a part of what closed switches join into one of our buses."""
        lookup = self._lookup
        if (position := lookup.lines.bus_position(own)) is None:
            return []
        names = lookup.texts(lookup.bus(own))
        if position in lookup.elements.equipment.bus_aliases["bus"]:
            raise ValueError(
                f"{own!r:.200} may be only a part of {names[0]}, which can fail only as a whole; "
                "to fail all of it, name it in a text list"
            )
        return names

    def _text(self, node: _Object, key: str) -> str:
        if not isinstance(value := node.get(key), str):
            raise _error(self._file, node, f"this object needs a string {key!r}")
        return value

    def _children(self, node: _Object, key: str) -> list[_Object]:
        value = node.get(key)
        if not (isinstance(value, list) and all(isinstance(each, _Object) for each in value)):
            cause = f"in a PowSyBl contingency list, this object needs an array of objects {key!r}"
            raise _error(self._file, node, cause)
        return value


def _error(file: ListFile, node: _Object, cause: object) -> ValueError:
    """An error at the line on which the object begins."""
    starts, closed, start = [], count(), 0
    for found in _STRING_OR_BRACE.finditer(file.text):
        if found[0] == "{":
            starts.append(found.start())
        elif found[0] == "}":
            start = starts.pop()
            if next(closed) == node.closed:
                break
    return file.error(file.text.count("\n", 0, start) + 1, cause)
