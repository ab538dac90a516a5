"""The numbered set of outages that a risk study runs."""

import hashlib
import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from types import MappingProxyType
from typing import Any, overload

import numpy as np

from cascade_env import Grid
from cascade_env._engine import elements_of
from cascade_env._support import Ints, Outage, outage_text, short_list, whole_number

MAX_OUTAGES, MAX_K = 20_000_000, 20
MAX_PAIRS = 200_000_000  # if all are asked for, as the full set is not stored
MAX_SAMPLED_ELEMENTS = 40_000_000  # over all the outages of a sample
DEFAULT_SAMPLE = 100_000
BLOCK_WORK = 50_000_000  # outages times lines in one block, which takes a few seconds
AC_WORK = 50  # an outage takes about so many times as long with AC flows
LARGE_BLOCK = 64  # times the elements, for more than MAX_OUTAGES; the screen then reuses its rows
MIN_BLOCKS, MIN_BLOCK_SIZE = 64, 16
NOTICEABLE_MVAR = 0.05  # less than this prints as 0.0
PADDING = -1  # fills the row of an outage with fewer elements than the others
_NOUNS = {
    "line": ("line", "lines"),
    "transformer": ("whole three-winding transformer", "whole three-winding transformers"),
    "dc": ("DC line", "DC lines"),
    "gen": ("generator", "generators"),
}

Listed = tuple[tuple[int, ...], str]
"""The numbers of a listed outage's elements, and the contingency's name if it has one."""


class OutageSet:
    """All outages of `k` elements of a group, a sample of them, or a user's list.

    The full set of pairs is not stored, as each pair can be computed from its index.
    """

    # These defaults also complete the sets that release 0.2.0 pickled.
    group = "lines"
    names: Mapping[int, str] = MappingProxyType({})  # by index, of the outages that have one
    _members: Ints | None = None  # the group's elements, unless they are just the lines
    _is_ac = False
    list_caveats: tuple[tuple[str, str], ...] = ()  # the kind and text of each, for a user's list

    def __init__(
        self,
        grid: Grid,
        k: int,
        listed: Iterable[Listed] | None,
        sample: int | str | None,
        seed: int,
        group: str = "lines",
        list_caveats: tuple[tuple[str, str], ...] = (),
    ) -> None:
        members = elements_of(grid).group(group)
        self.k = whole_number("k", k, 1, min(len(members), MAX_K))
        self.group, self._lines, self.is_listed = group, grid.n_lines, listed is not None
        self._is_ac, self.list_caveats = grid.flow == "ac", list_caveats
        self._table: Ints | None = None
        if listed is not None:
            if k != 1 or sample is not None:
                raise ValueError("a list of outages goes with neither k nor a sample")
            self._table, self.names = _without_repeats(listed)
            self.size = self.population = len(self._table)
            self.k = self._table.shape[1]
            if self._is_ac:
                self.list_caveats += self._power_factor_caveats(grid, self._table)
            return
        if not np.array_equal(members, np.arange(grid.n_lines)):
            self._members = members.astype(np.int32)
        self.population = math.comb(len(members), self.k)
        if sample is None:
            runs_all = self.k <= 2 and self.population <= MAX_OUTAGES
            sample = self.population if runs_all else DEFAULT_SAMPLE
        if isinstance(sample, str):
            if sample != "all":
                raise ValueError(f'the sample must be a whole number or "all", not {sample!r}')
            sample = self.population
        self.size = min(
            whole_number("the sample", sample, 2 - (self.population == 1)), self.population
        )
        is_stored = self.is_sampled or self.k != 2
        most = min(MAX_OUTAGES, MAX_SAMPLED_ELEMENTS // self.k) if is_stored else MAX_PAIRS
        whole_number("the number of outages", self.size, 1, most)
        if is_stored:
            rng = np.random.default_rng(whole_number("the seed", seed, 0))
            self._table = self.members[self._draw_without_replacement(rng)]

    @property
    def is_sampled(self) -> bool:
        return self.size < self.population

    @property
    def members(self) -> Ints:
        """The elements from which the outages are made, in rising order."""
        if self.is_listed and self._table is not None:
            return np.unique(self._table[self._table != PADDING])
        return np.arange(self._lines, dtype=np.int32) if self._members is None else self._members

    def elements(self, numbers: Ints) -> Ints:
        """A padded row of element numbers for each outage's index."""
        if self._table is not None:
            return self._table[numbers]
        # Pairs (i, j) with i < j are numbered by j, then i. `before[j]` is the index of (0, j).
        places = np.arange(len(self.members))
        before = np.cumsum(places) - places
        second = np.searchsorted(before, numbers, "right") - 1
        return self.members[np.column_stack((numbers - before[second], second))]

    def names_at(self, numbers: Ints) -> list[str]:
        if not self.names:
            return [""] * len(numbers)
        return [self.names.get(number, "") for number in numbers.tolist()]

    def blocks(self) -> list[range]:
        """The ranges of indices that are run and journalled as one unit."""
        work = self._lines * (AC_WORK if self._is_ac else 1)
        size = min(BLOCK_WORK // work, -(-self.size // MIN_BLOCKS))
        size = max(size, MIN_BLOCK_SIZE)
        if self.size > MAX_OUTAGES and not self._is_ac:
            size = LARGE_BLOCK * len(self.members)
        return [range(first, min(first + size, self.size)) for first in range(0, self.size, size)]

    def describe(self) -> dict[str, Any]:
        """What identifies this set in a journal's header."""
        numbers = self._members if self._table is None else self._table
        table = b"" if numbers is None else numbers.astype("<i4").tobytes()
        return {"k": self.k, "count": self.size, "which": hashlib.sha256(table).hexdigest()[:12]}

    def left_out(self, grid: Grid) -> str:
        """A sentence on the elements that do not fail in this set. It is empty for a list."""
        if self.is_listed:
            return ""
        elements, covered = elements_of(grid), set(self.members.tolist())
        legs = {leg for legs in elements.transformer_legs.values() for leg in legs}
        counts = {
            nouns: len(set(elements.numbers[kind]) - covered - legs)
            for kind, nouns in _NOUNS.items()
        }
        parts = [f"{n:,} {nouns[n > 1]}" for nouns, n in counts.items() if n]
        listing = ", ".join(parts) + ", and of " * bool(parts)
        return f"Not covered: outages of {listing}buses. A bus fails only in a list of outages."

    def __str__(self) -> str:
        if self.is_listed:
            return f"{self.size:,} listed outage{'s' * (self.size > 1)}"
        if self.is_sampled:
            return f"a sample of {self.size:,} of the {self.population:,} N-{self.k} outages"
        return f"all {self.size:,} N-{self.k} outages"

    def _power_factor_caveats(self, grid: Grid, table: Ints) -> tuple[tuple[str, str], ...]:
        elements, found = elements_of(grid), []
        for at in np.flatnonzero(table.max(axis=1) >= elements.numbers["load"].start).tolist():
            if (mvar := elements.misplaced_mvar(table[at].tolist())) >= NOTICEABLE_MVAR:
                found.append(
                    (mvar, self.names.get(at) or outage_text(grid.named_outage(table[at])))
                )
        worst = [f"{name} ({mvar:,.1f} MVAr)" for mvar, name in sorted(found, reverse=True)]
        text = (
            "The demand that a removed load leaves at its bus keeps the bus's power factor, so its "
            f"reactive power is off in these outages: {short_list(worst)}."
        )
        return (("load_power_factor", text),) * bool(found)

    def _draw_without_replacement(self, rng: np.random.Generator) -> Ints:
        if self.population <= 2 * self.size:
            every = combinations(range(len(self.members)), self.k)
            table: Any = np.fromiter(every, np.dtype((np.int32, (self.k,))), self.population)
            return table[np.sort(rng.permutation(self.population)[: self.size])]
        table = np.zeros((0, self.k), np.int32)
        while missing := self.size - len(table):
            table = np.unique(np.vstack((table, self._random_rows(rng, missing))), axis=0)
        return table

    def _random_rows(self, rng: np.random.Generator, count: int) -> Ints:
        """`count` rows of k different places in `members` each, by Floyd's sampling algorithm."""
        rows, size = np.empty((count, self.k), np.int32), len(self.members)
        for at, last in enumerate(range(size - self.k, size)):
            drawn = rng.integers(last + 1, size=count)
            rows[:, at] = np.where((rows[:, :at] == drawn[:, None]).any(axis=1), last, drawn)
        return np.sort(rows)


def lines_of(grid: Grid, rows: Ints) -> Ints:
    """For padded rows of elements, padded rows of the lines that go out with them."""
    others = np.flatnonzero((rows >= grid.n_lines).any(axis=1))
    if not len(others):
        return rows
    theirs = _padded([elements_of(grid).lines(row) for row in rows[others].tolist()])
    lines = np.full((len(rows), max(rows.shape[1], theirs.shape[1])), PADDING, np.int32)
    lines[:, : rows.shape[1]] = rows
    lines[others] = PADDING
    lines[others, : theirs.shape[1]] = theirs
    return lines


def _without_repeats(listed: Iterable[Listed]) -> tuple[Ints, dict[int, str]]:
    """An outage that is listed twice is run once, under both its names."""
    names: dict[tuple[int, ...], tuple[str, ...]] = {}
    for outage, name in listed:
        known = names.setdefault(outage, ())
        if name and name not in known:
            names[outage] = (*known, name)
    by_index = {at: "; ".join(each) for at, each in enumerate(names.values()) if each}
    return _padded(list(names)), by_index


def _padded(outages: list[tuple[int, ...]]) -> Ints:
    whole_number("the number of outages", len(outages), 1, MAX_OUTAGES)
    table = np.full((len(outages), max(1, *map(len, outages))), PADDING, np.int32)
    for row, lines in zip(table, outages, strict=True):
        row[: len(lines)] = lines
    return table


class NamedOutages(Sequence[Outage]):
    """A view of rows of element numbers as outages, which looks names up on demand."""

    def __init__(self, grid: Grid, lines: Ints) -> None:
        self._grid, self._lines = grid, lines

    def __len__(self) -> int:
        return len(self._lines)

    @overload
    def __getitem__(self, at: int) -> Outage: ...
    @overload
    def __getitem__(self, at: slice) -> list[Outage]: ...
    def __getitem__(self, at: int | slice) -> Outage | list[Outage]:
        if isinstance(at, slice):
            return list(map(self._grid.named_outage, self._lines[at]))
        return self._grid.named_outage(self._lines[at])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and len(self) == len(other) and list(self) == list(other)

    def __repr__(self) -> str:
        return f"<{len(self):,} outages, from {self[:3]}>"
