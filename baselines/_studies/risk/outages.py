"""The numbered set of outages that a risk study runs."""

import hashlib
import math
from collections.abc import Iterable, Sequence
from itertools import combinations
from typing import Any, overload

import numpy as np

from cascade_env import Grid
from cascade_env._support import Ints, Outage, OutageLike, whole_number

MAX_OUTAGES, MAX_K = 20_000_000, 20
MAX_SAMPLED_LINES = 40_000_000  # over all the outages of a sample
DEFAULT_SAMPLE = 100_000
BLOCK_WORK = 50_000_000  # outages times lines in one block, which takes a few seconds
MIN_BLOCKS, MIN_BLOCK_SIZE = 64, 16
NO_LINE = -1


class OutageSet:
    """All outages of `k` lines, a sample of them, or a user's list.

    The full set of pairs is not stored, as each pair can be computed from its index.
    """

    def __init__(
        self, grid: Grid, k: int, listed: Iterable[OutageLike] | None, sample: int | None, seed: int
    ) -> None:
        self.k, self._lines = whole_number("k", k, 1, min(grid.n_lines, MAX_K)), grid.n_lines
        self.is_listed = listed is not None
        self._table: Ints | None = None
        if listed is not None:
            if k != 1 or sample is not None:
                raise ValueError("a list of outages goes with neither k nor a sample")
            self._table = _padded(list(dict.fromkeys(map(grid.outage_lines, listed))))
            self.size = self.population = len(self._table)
            self.k = self._table.shape[1]
            return
        self.population = math.comb(grid.n_lines, self.k)
        if sample is None:
            runs_all = self.k <= 2 and self.population <= MAX_OUTAGES
            sample = self.population if runs_all else DEFAULT_SAMPLE
        self.size = min(
            whole_number("the sample", sample, 2 - (self.population == 1)), self.population
        )
        whole_number(
            "the number of outages", self.size, 1, min(MAX_OUTAGES, MAX_SAMPLED_LINES // self.k)
        )
        if self.is_sampled or self.k != 2:
            self._table = self._draw_without_replacement(
                np.random.default_rng(whole_number("the seed", seed, 0))
            )

    @property
    def is_sampled(self) -> bool:
        return self.size < self.population

    def lines(self, numbers: Ints) -> Ints:
        """A row of line positions for each outage's index, padded with NO_LINE."""
        if self._table is not None:
            return self._table[numbers]
        # Pairs (i, j) with i < j are numbered by j, then i. `before[j]` is the index of (0, j).
        before = np.cumsum(np.arange(self._lines)) - np.arange(self._lines)
        second = np.searchsorted(before, numbers, "right") - 1
        return np.column_stack((numbers - before[second], second)).astype(np.int32)

    def blocks(self) -> list[range]:
        """The ranges of indices that are run and journalled as one unit."""
        size = min(BLOCK_WORK // self._lines, -(-self.size // MIN_BLOCKS))
        size = max(size, MIN_BLOCK_SIZE)
        return [range(first, min(first + size, self.size)) for first in range(0, self.size, size)]

    def describe(self) -> dict[str, Any]:
        """What identifies this set in a journal's header."""
        table = b"" if self._table is None else self._table.astype("<i4").tobytes()
        return {"k": self.k, "count": self.size, "which": hashlib.sha256(table).hexdigest()[:12]}

    def __str__(self) -> str:
        if self.is_listed:
            return f"{self.size:,} listed outage{'s' * (self.size > 1)}"
        if self.is_sampled:
            return f"a sample of {self.size:,} of the {self.population:,} N-{self.k} outages"
        return f"all {self.size:,} N-{self.k} outages"

    def _draw_without_replacement(self, rng: np.random.Generator) -> Ints:
        if self.population <= 2 * self.size:
            every = combinations(range(self._lines), self.k)
            table: Any = np.fromiter(every, np.dtype((np.int32, (self.k,))), self.population)
            return table[np.sort(rng.permutation(self.population)[: self.size])]
        table = np.zeros((0, self.k), np.int32)
        while missing := self.size - len(table):
            table = np.unique(np.vstack((table, self._random_rows(rng, missing))), axis=0)
        return table

    def _random_rows(self, rng: np.random.Generator, count: int) -> Ints:
        """`count` rows of k different lines each, by Floyd's sampling algorithm."""
        rows = np.empty((count, self.k), np.int32)
        for at, last in enumerate(range(self._lines - self.k, self._lines)):
            drawn = rng.integers(last + 1, size=count)
            rows[:, at] = np.where((rows[:, :at] == drawn[:, None]).any(axis=1), last, drawn)
        return np.sort(rows)


def _padded(outages: list[tuple[int, ...]]) -> Ints:
    whole_number("the number of outages", len(outages), 1, MAX_OUTAGES)
    table = np.full((len(outages), max(1, *map(len, outages))), NO_LINE, np.int32)
    for row, lines in zip(table, outages, strict=True):
        row[: len(lines)] = lines
    return table


class NamedOutages(Sequence[Outage]):
    """A view of rows of line positions as outages, which looks names up on demand."""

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
