"""The columns of a table that name elements, and the elements that they name in a row."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from cascade_env._grid import spelling
from cascade_env._readers.common.text import excerpt
from cascade_env._readers.lists.lookup import Lookup
from cascade_env._readers.lists.outage_cells import checked_names, is_outage, may_be_an_outage

NAME, BUSES, GENERATOR = "name", "buses", "generator"  # how some columns name an element

# Headings are compared in lower case, with blanks between their words.
NUMBER = r"(number|num|nr|no)\.?"
_BUS = rf"((line|branch) )?({{0}} ?(bus)?|bus ?{{0}}|{{1}} ?bus|bus ?{{2}}) ?({NUMBER})?"
_FROM, _TO = _BUS.format("from", "[fi]", "[1i]"), _BUS.format("to", "[tj]", "[2j]")
_THIRD = _BUS.format("(third|tertiary|last)", "k", "[3k]")
_CIRCUIT = rf"((line|branch) )?(ckt|cct|circuit) ?(id|{NUMBER})?"
_GENERATOR = r"(gen|generator|machine)s?( name)?"
_GENERATOR_BUS = rf"(gen|generator|machine|unit) ?bus ?({NUMBER})?"
_UNIT = r"unit|(gen|generator|machine|unit) ?id"
_OTHER_BRANCH = r"(transformer|trafo|xfmr|dc line|hvdc)s?"
FIRST_MARKS = ("", "1", "a")
_ORDINALS = ("first", "second", "third", "fourth")
# What tells `from 2`, `second from` and `from_b` from the first such heading.
_MARK = re.compile(rf"\(?(\d+)(?:st|nd|rd|th)?\)?(?!.*\d)|^({'|'.join(_ORDINALS)}) | ([a-d])$")

Sample = Callable[[int], list[str]]
"""Some of the cells that are filled in, of the column at a position."""


@dataclass
class ElementColumns:
    """The positions of the columns that together name one element, or a whole outage."""

    kind: str
    mark: str
    main: list[int]  # a name; from, to and perhaps a third bus; or a generator's bus or name
    own_id: int | None = None  # of the circuit or the unit
    counts_circuits: bool = False  # whether a number there counts parallel lines, and is no ID
    needs_id: bool = False

    @property
    def positions(self) -> list[int]:
        return self.main if self.own_id is None else [*self.main, self.own_id]


def heading_words(label: str) -> str:
    """A heading as lower-case words: both `RATE_A` and `rateA` give `rate a`."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|_", " ", label[:200])
    return " ".join(spaced.lower().split())


def find_columns(labels: list[str], pattern: str) -> list[int]:
    return [at for at, label in enumerate(labels) if re.fullmatch(pattern, heading_words(label))]


def element_columns(
    labels: list[str], named: str, seem_right: Callable[[ElementColumns], bool] | None = None
) -> list[ElementColumns]:
    """In the order of the table. `named` is the pattern for the headings of whole names.

    Beside columns whose cells seem right, the others are passed over: `from` may head dates.
    """
    tos = marked_columns(labels, _TO)
    groups = [
        ElementColumns(NAME, mark, [at]) for at, mark in marked_columns(labels, named).items()
    ]
    for at, mark in marked_columns(labels, _FROM).items():
        if (to := next((to for to in tos if tos[to] == mark), None)) is not None:
            groups.append(ElementColumns(BUSES, tos.pop(to), [at, to]))
    groups += _generator_columns(labels)
    if groups:
        others = marked_columns(labels, _OTHER_BRANCH).items()
        groups += [ElementColumns(NAME, mark, [at]) for at, mark in others]
    if seem_right and len(groups) > 1:
        groups = list(filter(seem_right, groups)) or groups
    groups.sort(key=lambda group: group.main)
    by_buses = [group for group in groups if group.kind == BUSES]
    for group, at in _paired(by_buses, marked_columns(labels, _THIRD)):
        group.main.append(at)
    circuits = marked_columns(labels, _CIRCUIT)
    for kind in (BUSES, NAME):
        for group, at in _paired([group for group in groups if group.kind == kind], circuits):
            group.own_id = at
            del circuits[at]
    ids = marked_columns(labels, "id")
    for group in groups:
        if group.kind != NAME and group.own_id is None and max(group.main) + 1 in ids:
            group.own_id = max(group.main) + 1
    return groups


def _generator_columns(labels: list[str]) -> list[ElementColumns]:
    names, units = marked_columns(labels, _GENERATOR), marked_columns(labels, _UNIT)
    buses = marked_columns(labels, _GENERATOR_BUS)
    # `bus` may as well be a bus that fails, so a row of that column must name a unit.
    plain = {} if buses else dict.fromkeys(find_columns(labels, rf"bus ?(id|{NUMBER})?")[:1], "")
    if buses or (plain and (names or units)):
        names, units = buses or plain, units or names
    elif not names:
        return [ElementColumns(NAME, mark, [at]) for at, mark in units.items()]
    groups = [ElementColumns(GENERATOR, mark, [at]) for at, mark in names.items()]
    for group, at in _paired(groups, units):
        group.own_id, group.needs_id = at, names is plain
    return [group for group in groups if group.needs_id or names is not plain]


def marked_columns(labels: list[str], pattern: str) -> dict[int, str]:
    """The columns with such a heading, each with its mark: "2" for `from 2`, or else none."""
    found = {}
    for at, label in enumerate(labels):
        word = heading_words(re.sub(r"\.\d+$", "", label))  # pandas numbers repeated headings
        if re.fullmatch(pattern, word):
            found[at] = ""
        elif (mark := _MARK.search(word)) and re.fullmatch(
            pattern, " ".join(f"{word[: mark.start()]} {word[mark.end() :]}".split())
        ):
            found[at] = mark[1] or mark[3] or str(_ORDINALS.index(mark[2]) + 1)
    return found


def _paired(
    groups: list[ElementColumns], columns: dict[int, str]
) -> list[tuple[ElementColumns, int]]:
    """Each column with its group: by its mark, then in order, or else the nearest on its left."""
    pairs, free = [], list(groups)
    for mark in sorted(set(columns.values()), reverse=True):
        marked = [at for at in columns if columns[at] == mark]
        fitting = [group for group in free if group.mark == mark]
        fitting = fitting or [
            group for group in free if not mark or (mark, group.mark) == ("1", "")
        ]
        is_in_order = len(fitting) == len(marked)
        for at in marked[: len(fitting)]:
            left = [group for group in fitting if group.main[0] < at and not is_in_order]
            pairs.append((group := left[-1] if left else fitting[0], at))
            fitting.remove(group)
            free.remove(group)
    return pairs


def seem_to_name_elements(group: ElementColumns, sample: Sample, lookup: Lookup) -> bool:
    """Whether any of its cells does, perhaps mistyped. Empty columns do no harm."""

    def fits(cell: str) -> bool:
        if group.kind == BUSES:
            return lookup.lines.bus_position(cell) is not None
        is_figure = group.kind == NAME and bool(re.fullmatch(r"[-+]?[\d.,]+", cell))
        return is_outage(cell, lookup) if is_figure else may_be_an_outage(cell, lookup)

    cells = [cell for at in group.main for cell in sample(at)]
    return not cells or any(map(fits, cells))


def names_in_row(
    groups: Iterable[ElementColumns], labels: list[str], cells: list[str], lookup: Lookup
) -> list[list[str]]:
    """For each group that is filled in, the names of its elements. Branches by buses come first.

    A table may give a branch both by its name and by its buses, and then one of the two is enough
    to say which circuit it is.
    """
    branches, others = list[ElementColumns](), list[ElementColumns]()
    for group in groups:
        needed = group.positions if group.needs_id else group.main[:2]
        empty = [at for at in needed if not cells[at].strip(spelling.BETWEEN_NAMES + " ")]
        if not empty:
            (branches if group.kind == BUSES else others).append(group)
        elif len(empty) < len(needed) or (group.kind == GENERATOR and _own_id(group, cells)):
            raise ValueError(f"the column {excerpt(labels[empty[0]])} is empty")
    found = []
    for group in branches:
        parallel = lookup.parallel(*(cells[at] for at in group.main[:2]))
        twin = next((g for g in others if lookup.is_among(cells[g.main[0]], parallel)), None)
        if twin and twin.kind == NAME and len(parallel) > 1 and not _own_id(group, cells):
            continue
        found.append(_branch(group, cells, lookup))
        if twin and not _own_id(twin, cells) and lookup.lines.between(cells[twin.main[0]]):
            others.remove(twin)
    for group in others:
        names = (_generator if group.kind == GENERATOR else _named)(group, cells, lookup)
        if names not in found:
            found.append(names)
    return found


def _own_id(group: ElementColumns, cells: list[str]) -> str:
    return "" if group.own_id is None else cells[group.own_id]


def _branch(group: ElementColumns, cells: list[str], lookup: Lookup) -> list[str]:
    buses, circuit = [cells[at] for at in group.main], _own_id(group, cells)
    if buses[2:] and lookup.lines.bus(buses[2]) not in ("", "0"):
        return lookup.texts([lookup.three_winding(buses, circuit)[0]])
    if group.counts_circuits and spelling.without_decimals(circuit).isdecimal():
        return lookup.texts(lookup.names.find([*buses[:2], circuit]))
    return lookup.texts(lookup.branch(buses[0], buses[1], circuit))


def _generator(group: ElementColumns, cells: list[str], lookup: Lookup) -> list[str]:
    cell, unit = cells[group.main[0]], _own_id(group, cells)
    if lookup.lines.bus_position(cell) is not None:
        return lookup.texts(lookup.at_bus("gen", cell, unit))
    if lookup.is_name(f"gen:{cell}") and not unit:
        return lookup.texts(lookup.names.find(f"gen:{cell}"))
    if not is_outage(cell, lookup):
        raise ValueError(f"{lookup.grid_name} has no generator {cell:.200} in service")
    return _named(group, cells, lookup)


def _named(group: ElementColumns, cells: list[str], lookup: Lookup) -> list[str]:
    cell, own_id = cells[group.main[0]], _own_id(group, cells)
    if not own_id:
        return checked_names([cell], lookup)
    if len(names := list(filter(None, lookup.split(cell)))) > 1:
        raise ValueError(
            f"the ID {excerpt(own_id)} could be that of any element in {excerpt(cell)}; write it "
            "after the right one, as in 4-5:2"
        )
    return [text for name in names for text in lookup.texts(lookup.qualified(name, own_id))]
