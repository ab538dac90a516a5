"""Ranking a grid's outages, and splitting them for training, validation and testing."""

from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from cascade_env._engine.cascade import Cascade
from cascade_env._engine.episodes import Episodes, chunks, play
from cascade_env._grid import Grid
from cascade_env._kernels.rules.outages import NO_LINE
from cascade_env._noise import NoNoise, episode_keys
from cascade_env._support import Floats, Ints, Outage, choices

# Limits on the number of outages tried times the number of lines: a few seconds of work at most.
RANKING_BUDGET = 10_000_000
SPLIT_BUDGET = 50_000_000
AC_COST = 10  # with AC flows, the budgets are so many times smaller
RANKING_HORIZON = 5
SPLITS = ("train", "validation", "test")


class RankedOutage(NamedTuple):
    """The outage of one line, as `rank_outages` lists it.

    Attributes:
        line: The line's name, such as "4-5".
        flow: The line's flow before the outage, as `Grid.flows` gives it.
        uncontrolled_yield: The share of the demand that is still served after the cascade.
    """

    line: str
    flow: float
    uncontrolled_yield: float


def rank_outages(grid: Grid) -> list[RankedOutage]:
    """Rank the outages of single lines by the harm that they do, worst first.

    Each outage is played with a horizon of 5, no control and no noise. On a grid of more than about
    3,000 lines, or 1,000 with AC flows, only the lines with the largest flows are tried.

    Example:
        >>> from cascade_env import load_grid, rank_outages
        >>> worst = rank_outages(load_grid("case118"))[0]
        >>> worst.line, round(worst.uncontrolled_yield, 2)
        ('23-25', 0.03)
    """
    flows = grid.flows()
    lines = _heaviest_lines(flows, max(32, RANKING_BUDGET // _cost(grid)))
    cascade, no_control = _noiseless(grid), np.ones((RANKING_HORIZON - 1, 1))
    no_noise = cascade.sampler.for_keys(np.zeros(0, np.uint64))
    yields = play(cascade, no_control, no_noise, outages=lines.reshape(-1, 1))
    return [
        RankedOutage(str(grid.line_names[lines[at]]), float(flows[lines[at]]), float(yields[at]))
        for at in np.argsort(yields.round(9), kind="stable")
    ]


def split_outages(grid: Grid, split: choices.Split) -> list[Outage]:
    """The outages that `CascadeControlRandom-v0` draws from in one split.

    These are the outages of one or two lines that overload another line. The three splits share no
    outage. On a grid of more than about 460 lines, or 210 with AC flows, only the lines with the
    largest flows are tried.

    Args:
        grid: The grid.
        split: "train" (80%), "validation" (10%), "test" (10%) or "all".

    Returns:
        The outages, in a shuffled order that is always the same.

    Example:
        >>> from cascade_env import load_grid, split_outages
        >>> split_outages(load_grid("case39"), "test")[0]
        ((10, 11), (23, 24))
    """
    return [grid.named_outage(lines) for lines in select_split(overloading_outages(grid), split)]


_overloading: WeakKeyDictionary[Grid, Ints] = WeakKeyDictionary()


def overloading_outages(grid: Grid) -> Ints:
    """The single and double outages after which some line trips even without noise."""
    if grid not in _overloading:
        candidates, cascade = _singles_and_doubles(grid), _noiseless(grid)
        parts = [candidates[chunk] for chunk in chunks(cascade, len(candidates))]
        found = np.concatenate([part[_overloads(cascade, part)] for part in parts])
        _overloading[grid] = found[np.argsort(_hashes(found))]
    return _overloading[grid]


def select_split(outages: Ints, split: str) -> Ints:
    """The outages in a split, by a hash of each one's lines that ignores the other outages."""
    if split == "all":
        return outages
    if split not in SPLITS:
        raise ValueError(f"unknown split {split!r}; choose from {', '.join(SPLITS)}, all")
    tenth = (_hashes(outages) % np.uint64(10)).astype(int)
    return outages[np.maximum(tenth - 7, 0) == SPLITS.index(split)]


def _hashes(outages: Ints) -> Ints:
    by_line = np.append(
        episode_keys(np.uint64(0), 0, int(outages.max(initial=0)) + 1), np.uint64(0)
    )
    return by_line[outages].sum(axis=1) >> np.uint64(8)  # NO_LINE picks the 0 at the end


def _cost(grid: Grid) -> int:
    return grid.n_lines * (AC_COST if grid.flow == "ac" else 1)


def _noiseless(grid: Grid) -> Cascade:
    return Cascade(grid, (), RANKING_HORIZON, NoNoise(), "noisy")


def _heaviest_lines(flows: Floats, most: int) -> Ints:
    return np.argsort(-np.abs(flows).round(6), kind="stable")[:most]


def _singles_and_doubles(grid: Grid) -> Ints:
    """All outages of one or two lines. On a large grid, only of the heaviest lines."""
    most = max(32, int(np.sqrt(2 * SPLIT_BUDGET / _cost(grid))))
    lines = np.sort(_heaviest_lines(grid.flows(), most))
    first, second = np.triu_indices(len(lines))
    return np.column_stack((lines[first], np.where(first == second, NO_LINE, lines[second])))


def _overloads(cascade: Cascade, outages: Ints) -> Any:
    episodes = Episodes(cascade, len(outages))
    episodes.begin(np.zeros(len(outages), np.uint64), outages=outages)
    return (episodes.critical_points() <= 1).any(axis=1)
