"""PowSyBl's contingency lists in JSON."""

import json
import re
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import Any

from cascade_env._readers.lists.contingency import Contingency, Draft
from cascade_env._readers.lists.left_out import (
    NOT_MODELLED,
    LeftOut,
    NotInServiceError,
    NotModelledError,
)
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
    "LOAD": (("load",), "load"),
    "BUS": (("bus",), "bus"),
    "BUSBAR_SECTION": (("bus",), "busbar section"),
}
_OTHER_TYPES = (  # PowSyBl has these too
    *("SHUNT_COMPENSATOR", "STATIC_VAR_COMPENSATOR", "SWITCH"),
    *("VOLTAGE_SOURCE_CONVERTER", "DC_LINE", "DC_GROUND", "DC_NODE"),
)
_LABELS = ("type", "version", "name")  # keys that any object may have
_ANY_TYPE = (
    ("transformer", "line", "dc", "gen", "load", "bus"),
    "branch, DC line, generator, load or bus",
)
_START = re.compile(r'\s*(\[\s*)?\{\s*["}]')
_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*+"|[{}\n]')  # a string may hold braces


class _Object(dict[str, Any]):
    closed = 0  # how many objects ended before it, from which an error finds its line


def is_json(file: ListFile) -> bool:
    has_suffix = Path(file.path).suffix.lower() == ".json"
    return bool(_START.match(file.text)) or (has_suffix and "{" in file.text)


def read_powsybl_list(file: ListFile) -> list[Contingency]:
    reader = _Reader(file)
    try:
        data = json.loads(file.text, object_pairs_hook=reader.new_object)
        for each in data if isinstance(data, list) else [data]:
            if not isinstance(each, _Object):
                raise file.error(1, "this is not a PowSyBl contingency list")
            reader.read(each)
    except json.JSONDecodeError as error:
        raise file.error(error.lineno, f"this is not valid JSON: {error.msg}") from None
    except RecursionError:
        raise ValueError(f"{file.path}: the JSON is nested too deeply") from None
    return reader.contingencies


class _Reader:
    def __init__(self, file: ListFile) -> None:
        self._file, self._lookup, self._numbers = file, file.lookup, count()
        self.contingencies: list[Contingency] = []

    def new_object(self, pairs: list[tuple[str, Any]]) -> _Object:
        made = _Object(pairs)
        made.closed = next(self._numbers)
        if len(made) < len(pairs):
            raise self._error(made, "this object has the same key twice")
        return made

    def read(self, node: _Object) -> None:
        """A list, or one contingency."""
        kind = node.get("type", "default")
        if "elements" in node:
            self._contingency(node)
        elif isinstance(kind, str) and kind.endswith("Criterion"):
            what = f"a list of the type {kind!r:.200}, which selects its elements by criteria"
            self._file.left_out.append(LeftOut(NOT_MODELLED, self._line(node), "", what))
        else:
            lists = {
                "default": ("contingencies", self._contingency),
                "list": ("contingencyLists", self.read),
                "identifier": ("identifiers", self._identified),
            }
            if not (isinstance(kind, str) and kind in lists):
                raise self._error(node, f"PowSyBl has no list of the type {kind!r:.200}")
            key, read = lists[kind]
            for each in self._children(node, key):
                read(each)
            self._ignore_keys_but(node, key)

    def _contingency(self, node: _Object) -> None:
        draft = Draft(self._text(node, "id"))
        for element in self._children(node, "elements"):
            kind, own = self._text(element, "type"), self._text(element, "id")
            if kind not in (*_TYPES, *_OTHER_TYPES):
                raise self._error(element, f"PowSyBl has no element of the type {kind!r:.200}")
            with draft.at_line(self._line(element)):
                if kind not in _TYPES:
                    raise NotModelledError(f"{kind} {own:.200}")
                draft.contingency.include(self._names(element, own, *_TYPES[kind]))
            # A branch that is open at one end still draws its charging current, but only in AC.
            self._ignore_keys_but(element, "id", *["voltageLevelId"] * (not self._lookup.is_ac))
        self._ignore_keys_but(node, "id", "elements")
        draft.finish(self.contingencies, self._file.left_out)

    def _identified(self, node: _Object) -> None:
        keys = (key for key in ("contingencyId", "identifier") if node.get(key) is not None)
        draft = Draft(next((self._text(node, key) for key in keys), ""))
        self._identify(node, draft)
        draft.finish(self.contingencies, self._file.left_out)

    def _identify(self, node: _Object, draft: Draft) -> None:
        if (kind := self._text(node, "type")) == "LIST":
            for each in self._children(node, "identifierList"):
                self._identify(each, draft)
            self._ignore_keys_but(node, "contingencyId", "identifierList")
            return
        with draft.at_line(self._line(node)):
            if kind != "ID_BASED":
                raise NotModelledError(f"an identifier of the type {kind!r:.200}")
            self._ignore_keys_but(node, "contingencyId", "identifier")
            try:
                names = self._names(node, self._text(node, "identifier"), *_ANY_TYPE)
            except NotInServiceError as error:  # it may be a switch or a shunt that is in service
                raise NotModelledError(str(error)) from None
            draft.contingency.include(names)

    def _names(self, node: _Object, own: str, kinds: tuple[str, ...], noun: str) -> list[str]:
        try:
            if "bus" in kinds and own not in self._lookup.ids and (bus := self._whole_bus(own)):
                return bus
            return self._lookup.texts(self._lookup.with_id(own, kinds, noun))
        except (NotInServiceError, NotModelledError):
            raise
        except ValueError as cause:
            raise self._error(node, cause) from None

    def _whole_bus(self, own: str) -> list[str]:
        """PowSyBl fails only a part of what closed switches join into one of our buses."""
        lookup = self._lookup
        if (position := lookup.lines.bus_position(own)) is None:
            return []
        names = lookup.texts(lookup.bus(own))
        if position in lookup.elements.equipment.bus_aliases["bus"]:
            raise NotModelledError(
                f"{own!r:.200} may be only a part of {names[0]}, which can fail only as a whole"
            )
        return names

    def _ignore_keys_but(self, node: _Object, *used: str) -> None:
        for key, value in node.items():
            if value and key not in _LABELS + used:
                self._file.ignore(self._line(node), f"the key {key!r:.200}")

    def _text(self, node: _Object, key: str) -> str:
        if not isinstance(value := node.get(key), str):
            raise self._error(node, f"this object needs a string {key!r}")
        return value

    def _children(self, node: _Object, key: str) -> list[_Object]:
        value = node.get(key)
        if not (isinstance(value, list) and all(isinstance(each, _Object) for each in value)):
            cause = f"in a PowSyBl contingency list, this object needs an array of objects {key!r}"
            raise self._error(node, cause)
        return value

    def _error(self, node: _Object, cause: object) -> ValueError:
        return self._file.error(self._line(node), cause)

    def _line(self, node: _Object) -> int:
        return self._first_lines[node.closed]

    @cached_property
    def _first_lines(self) -> list[int]:
        """Of the objects, in the order in which they end."""
        line, unclosed, lines = 1, list[int](), list[int]()
        for found in _TOKEN.finditer(self._file.text):
            if found[0] == "\n":
                line += 1
            elif found[0] == "{":
                unclosed.append(line)
            elif found[0] == "}" and unclosed:
                lines.append(unclosed.pop())
        return lines
