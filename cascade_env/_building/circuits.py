"""Splitting a row that stands for several parallel circuits into a line for each."""

import numpy as np

from cascade_env._grid import MAX_LINES
from cascade_env._readers.common.case import Case, Lines, require
from cascade_env._readers.common.text import count

ROUNDING = 1e-6  # of a circuit
_IN_SERIES = ("resistance_pu", "reactance_pu")
_IN_PARALLEL = ("_rating", "_conductance_pu", "_susceptance_pu")  # the endings of such columns


def split_circuits(case: Case) -> Case:
    """The flows stay the same. A row of 2.5 circuits gives two whole circuits and a half one."""
    lines = case.lines
    given = np.asarray(lines.details.get("circuits", np.ones(len(lines.status))), float)
    size = np.where((given > 1 + ROUNDING) & (lines.status > 0), given, 1.0)
    complaint = f"with {{}} circuits, the grid passes the limit of {MAX_LINES:,} lines"
    require(np.ceil(size - ROUNDING).cumsum() <= MAX_LINES, lines.place, size, complaint)
    counts = np.ceil(size - ROUNDING).astype(int)
    if (counts == 1).all():
        return case
    rows = np.repeat(np.arange(len(counts)), counts)
    number = np.arange(len(rows)) - (counts.cumsum() - counts)[rows]
    circuits, is_split = np.minimum(size[rows] - number, 1), counts[rows] > 1
    share = np.where(is_split, circuits / size[rows], 1)

    details = {name: np.asarray(column)[rows] for name, column in lines.details.items()}
    for name, column in details.items():
        if name in _IN_SERIES or name.endswith(_IN_PARALLEL):
            details[name] = column / share if name in _IN_SERIES else column * share
    details["circuits"] = np.where(is_split, circuits, given[rows])
    if "circuit" in details:
        own = zip(details["circuit"].tolist(), number.tolist(), is_split, strict=True)
        details["circuit"] = np.array([f"{c}.{n + 1}" if c and split else c for c, n, split in own])
    case.remarks.note(
        f"Split {count(int((counts > 1).sum()), 'row')} of parallel circuits into "
        f"{count(int(is_split.sum()), 'line')}."
    )
    solved = case.solved and case.solved._replace(
        at_from=case.solved.at_from[rows] * share,
        at_to=case.solved.at_to[rows] * share,
        doubt=np.broadcast_to(case.solved.doubt, len(counts))[rows] * share,
    )
    split = Lines(
        from_bus=lines.from_bus[rows],
        to_bus=lines.to_bus[rows],
        reactance=lines.reactance[rows] / share,
        rating=lines.rating[rows] * share,
        shift=lines.shift[rows],
        status=lines.status[rows],
        place=lambda row: lines.place(int(rows[row])),
        details=details,
    )
    doubtful = {why: np.flatnonzero(np.isin(rows, at)) for why, at in case.doubtful_lines.items()}
    return case._replace(lines=split, solved=solved, doubtful_lines=doubtful)
