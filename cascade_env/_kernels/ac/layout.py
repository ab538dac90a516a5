"""A grid's AC data in the kernels' order, their scratch space, and the flow of one state."""

from typing import Any, NamedTuple

import numpy as np

from cascade_env._jit.simd import LANES
from cascade_env._kernels import ac_arrays, pattern
from cascade_env._kernels.ac import newton
from cascade_env._kernels.ac.flow import in_ac, rebalance, solve_ac
from cascade_env._kernels.ac.lanes import ac_in_lanes
from cascade_env._kernels.ac_arrays import AcNetwork, AcWorkspace
from cascade_env._kernels.arrays import GridState, Network
from cascade_env._kernels.dc.circuit import sum_by
from cascade_env._kernels.dc.flow import LEAST_IN_LANES
from cascade_env._kernels.dc.layout import SMALL, Layout, new_states
from cascade_env._kernels.rules.model import RuleState
from cascade_env._support import Floats, Ints

TOLERANCE = 1e-9  # per unit
ROUNDING = 32 * np.finfo(float).eps  # of a bus's admittances, which can exceed the tolerance


class Solution(NamedTuple):
    served: float  # MW, like the next two
    low_voltage: float
    collapse: float
    islands: int
    voltage: Any  # complex, in the kernels' order; 0 at a dark bus


class Ratings(NamedTuple):
    measure: Ints  # (lines,) MVA, CURRENT or ACTIVE_POWER
    weights: Floats  # (2, lines) the line's limit over that of each end; 0 for an end without one


def lay_out_ac(
    layout: Layout, buses: Any, two_ports: Any, ratings: Ratings, generators: Any, base_mva: float
) -> AcNetwork:
    """`buses` of AC_BUS and `generators` of AC_GENERATOR are in the grid's order and numbers.

    `two_ports[i, j]` holds each line's admittance from the voltage at end j to the current at
    end i, where end 0 is the from end.
    """
    network, size = layout.network, len(buses)
    ends = np.array([network.from_bus, network.to_bus])
    order = np.lexsort((network.line_entry, ends.min(axis=0)))
    near = (ends[0] > ends[1]).astype(int)[order]
    far = 1 - near
    lines = np.zeros(len(order), ac_arrays.AC_LINE)
    parts = {"near": (near, near), "near_mutual": (near, far)}
    for name, (row, column) in (parts | {"far": (far, far), "far_mutual": (far, near)}).items():
        admittance = two_ports[row, column, order]
        lines[f"{name}_g"], lines[f"{name}_b"] = admittance.real, admittance.imag
    lines["direction"], lines["far"] = far - near, ends[far, order]
    lines["near_weight"], lines["far_weight"] = ratings.weights[[near, far], order]
    lines["measure"] = ratings.measure[order]
    columns, entries, n_slots = _columns_and_entries(network)
    # The one slot after them takes the zeros of the lines from a bus to itself.
    lines["slot"] = np.append(entries["slot"], n_slots)[network.line_entry[order]]
    lines["far_slot"], lines["line"] = columns["slot"][lines["far"]], order
    starts = np.searchsorted(ends[near, order], np.arange(size + 1))
    columns["first_line"], columns["end_line"] = starts[:-1], starts[1:]

    placed = generators.copy()
    placed["bus"] = layout.place[generators["bus"]]
    admittances = sum_by(ends.ravel(), np.abs(two_ports).max(axis=1).ravel(), size)
    columns["tolerance"] = np.maximum(TOLERANCE * base_mva, ROUNDING * admittances)
    return AcNetwork(
        buses=buses[layout.order],
        lines=lines,
        columns=columns,
        entries=entries,
        pair_slot=entries["slot"][network.update_index],
        n_slots=n_slots + 1,
        generators=placed,
        place=layout.place.astype(np.uint32),
    )


def _columns_and_entries(network: Network) -> tuple[Any, Any, int]:
    """And the number of slots that they use."""
    start, row = network.column_start, network.entry_row
    columns = np.zeros(len(start) - 1, ac_arrays.AC_COLUMN)
    counts = np.diff(start).astype(np.int64)
    pairs = counts * (counts - 1) // 2
    columns["first_entry"], columns["end_entry"] = start[:-1], start[1:]
    columns["first_pair"] = pairs.cumsum() - pairs
    slot, free = np.full((2, len(row) + len(columns)), -1)
    assign: Any = pattern.assign_slots
    assign = assign.py_func if len(network.limit) <= SMALL else assign
    n_slots = assign(start, row, network.update_index, slot, free)
    entries = np.zeros(len(row), ac_arrays.AC_ENTRY)
    entries["slot"], columns["slot"] = np.split(slot, [len(row)])
    entries["row"], entries["row_slot"] = row, columns["slot"][row]
    return columns, entries, n_slots


def new_ac_work(network: Network, ac: AcNetwork, states: int = 1) -> AcWorkspace:
    """For a thread that may solve so many states at once. It loads the kernels that do so."""
    size, has_lanes = newton.system_size(ac), states >= LEAST_IN_LANES
    wide = np.full(LANES * size + 8 if has_lanes else 0, 0.0)  # unlike zeros, it gets huge pages
    work = AcWorkspace(
        totals=np.zeros(ac_arrays.GROUP, ac_arrays.TOTALS),
        islands=np.zeros(ac_arrays.GROUP * ac_arrays.LARGE_PER_STATE + 1, ac_arrays.ISLAND),
        narrow=np.zeros(size),
        wide=wide[-wide.ctypes.data % 64 // 8 :],  # from the start of a cache line
        progress=np.zeros(LANES, ac_arrays.PROGRESS),
        controls=np.zeros((LANES, len(ac.generators)), ac_arrays.CONTROL),
        limit_sets=np.zeros((LANES, ac_arrays.MOST_LIMIT_SETS), np.uint64),
        buses=np.zeros(len(ac.buses), np.uint32),
        control_at=np.zeros(len(ac.buses), np.int64),
        firsts=np.zeros(4 * ac_arrays.GROUP, np.int64),
        sums=np.zeros((len(ac.buses), 4)),
        path=np.zeros(len(ac.buses), ac_arrays.PATH_BUS),
        saved=np.zeros((2, len(ac.buses) + 1, 3)),
        lower=np.zeros((len(ac.entries) + len(ac.buses), newton.BLOCK_SIZE)),
    )
    examples = network, ac, new_states(network, 0), _as_batch(RuleState()), 0, work
    in_ac.load(None, *examples)
    if has_lanes:
        ac_in_lanes.load(None, *examples[1:])
    return work


def solve_one(network: Network, ac: AcNetwork, state: GridState, memory: RuleState) -> Solution:
    """Rebalance, solve and shed load. It changes `state` and `memory.voltage` in place."""
    work = new_ac_work(network, ac)
    solve_ac(network, ac, _as_batch(state), _as_batch(memory), 1, work)
    totals = work.totals[list(Solution._fields[:-1])].item(0)
    numbers: Floats = work.narrow[newton.ISLAND_SIZE :][: newton.BUS_SIZE * len(ac.buses)]
    buses = np.where(memory.voltage[:, None] > 0, numbers.reshape(len(ac.buses), -1), 0)
    voltage = buses[:, newton.REAL] + 1j * buses[:, newton.IMAGINARY]
    return Solution._make((*totals, voltage))


def rebalance_one(network: Network, ac: AcNetwork, state: GridState, memory: RuleState) -> None:
    """The first part of `solve_one` alone."""
    rebalance(network, ac, state, memory, np.zeros((len(ac.buses), 4)))


def _as_batch(arrays: Any) -> Any:
    return type(arrays)(*(array[None] for array in arrays))
