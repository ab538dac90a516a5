"""The loadings right after each outage: the table of a classic contingency analysis.

"Right after" means that the generators have picked up and the flows are solved, but no relay has
tripped yet, and no load has been shed for voltage.
"""

from collections.abc import Iterator
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from baselines._risk.retry import simulate_or_isolate
from cascade_env import Problem
from cascade_env._engine import Episodes, cascade_of, chunks
from cascade_env._support import Ints

LOADING = np.dtype(
    [
        ("outage", "<i8"),  # the index of its row among the outages
        ("line", "<i4"),  # -1 in the row that stands for the islands without an AC solution
        ("flow_mw", "<f8"),  # from the line's first bus to its second; in AC, as its rating is
        ("loading", "<f8"),  # the size of the flow over the line's limit
    ]
)


def outage_loadings(
    problem: Problem, outages: Ints, threshold: float, most_rows: int
) -> tuple[NDArray[np.void], int]:
    """The lines whose loading is above `threshold` right after each outage.

    A threshold of 0 gives every line in service, also one with no flow or no limit. An outage whose
    power flow cannot be solved gives no rows.

    Args:
        problem: The grid and the rules. Its own outage is ignored.
        outages: A padded row of element numbers for each outage.
        threshold: A share of the limit, so that 1 gives the overloads.
        most_rows: The table ends before the first outage whose rows would take it past this size.

    Returns:
        The rows, of `LOADING`, in the order of the outages and then of the lines. And how many
        outages, counted from the first, the table covers.
    """
    if not threshold >= 0:
        raise ValueError(f"the threshold for loadings must be 0 or more, not {threshold!r}")
    parts, room = [np.zeros(0, LOADING)], most_rows
    for rows in _rows_by_batch(problem, outages, threshold):
        if len(rows) > room:
            covered = int(rows["outage"][room])
            return np.concatenate([*parts, rows[rows["outage"] < covered]]), covered
        parts.append(rows)
        room -= len(rows)
    return np.concatenate(parts), len(outages)


def _rows_by_batch(problem: Problem, outages: Ints, threshold: float) -> Iterator[Any]:
    cascade, found = cascade_of(problem), []
    cascade = cascade.without_shedding() if cascade.is_ac else cascade
    episodes = lru_cache(1)(partial(Episodes, cascade))  # by their number

    def solve(numbers: Ints) -> None:
        found.append(_solved_rows(episodes(len(numbers)), outages, numbers, threshold))

    for chunk in chunks(cascade, len(outages)):
        simulate_or_isolate(solve, np.arange(chunk.start, chunk.stop))
        yield from found
        found.clear()


def _solved_rows(episodes: Episodes, outages: Ints, numbers: Ints, threshold: float) -> Any:
    episodes.begin(np.zeros(len(numbers), np.uint64), outages=outages[numbers])
    states, loadings = episodes.batch.grid_states, episodes.loadings()
    is_listed = loadings > threshold if threshold else (states.tripped_at < 0) & ~np.isnan(loadings)
    which, lines = np.nonzero(is_listed)
    rows = np.empty(len(lines), LOADING)
    rows["outage"], rows["line"] = numbers[which], lines
    rows["flow_mw"], rows["loading"] = states.flow[is_listed], loadings[is_listed]
    if not episodes.cascade.is_ac:
        return rows
    unsolved = numbers[np.isnan(episodes.voltages()).any(axis=1)].tolist()
    rows = np.append(np.array([(each, -1, np.nan, np.nan) for each in unsolved], LOADING), rows)
    return rows[np.argsort(rows["outage"], kind="stable")]
