"""The arrays that describe a grid to the AC power flow, and its scratch space.

Buses are in the order of elimination. Powers are in MW and MVAr, and voltages in per unit, so an
admittance is in MVA at 1 per unit.
"""

from typing import Any, NamedTuple

import numpy as np

from cascade_env._support import Floats, Ints


def _record(floats: str, **others: str) -> np.dtype[np.void]:
    return np.dtype([(name, "f8") for name in floats.split()] + list(others.items()), align=True)


AC_BUS = _record(
    "real_part imaginary_part magnitude"  # of V0, the voltage that Newton's method starts from
    " conductance susceptance"  # of the bus's shunts
    " mvar mvar_per_mw"  # it draws the first, and the second times its demand
    " demand"  # in the intact grid
)
# A line's *near* end is the one that is eliminated first. The current into that end is
# near * V_near + near_mutual * V_far, and likewise at the far end. Each admittance is g + jb.
AC_LINE = _record(
    "near_mutual_g near_mutual_b far_mutual_g far_mutual_b near_g near_b far_g far_b"
    " direction"  # 1 if the near end is the from end, and else -1
    " near_weight far_weight",  # the line's limit over that of each end
    measure="u4",  # what its limit is of
    far="u4",
    slot="u4",  # of its entry
    far_slot="u4",
    line="u4",  # its position in the grid
)
MVA, CURRENT, ACTIVE_POWER = range(3)
# A bus's column of the factor, and the lines whose near end it is.
AC_COLUMN = _record(
    "tolerance",  # the mismatch that counts as none
    **dict.fromkeys(("first_line", "end_line", "first_entry", "end_entry"), "u4"),
    first_pair="u4",
    slot="u4",
)
AC_ENTRY = _record("", slot="u4", row="u4", row_slot="u4")
AC_GENERATOR = _record(
    "set_point"  # 0 if it holds no voltage
    " min_mvar max_mvar"
    " mvar_per_mw susceptance",  # what it adds to its bus's, if it holds no voltage
    bus="u4",
)


class AcNetwork(NamedTuple):
    """What the AC power flow adds to a `Network`."""

    buses: Any  # of AC_BUS
    lines: Any  # of AC_LINE, sorted by their near ends
    columns: Any  # (buses,) of AC_COLUMN
    entries: Any  # of AC_ENTRY
    pair_slot: Ints  # the slot of each entry in `Network.update_index`
    n_slots: int
    generators: Any  # of AC_GENERATOR, in the grid's order
    place: Ints  # (buses,) of each of the grid's buses
    is_intact: bool = False  # if so, nothing is rebalanced or shed, and `supply` marks the slacks
    sheds: bool = True  # if not, an island without a solution gets NaN as voltages and flows
    ramp: tuple[float, float] = (0.0, 0.0)  # the share and the least MW, with ramping


GROUP = 256  # the most states that are solved in one call
LARGE_PER_STATE = 3  # an island is large if a state can have no more than this many of its size
MOST_LIMIT_SETS = 200  # that one flow tries, as they could go on for long without repeating
# How a flow starts. The first three are attempted in turn, and the last is for a collapse.
FROM_INTACT_LIMITS, FROM_NO_LIMITS, WITHOUT_MIN_MVAR, FROM_ZERO_ANGLES = range(4)
# `RuleState.shedding` has these two counts, then the MW shed by bus, then those turned down by bus.
LAST_RESORTS, MIN_MVAR_IGNORED, COUNTS = range(3)

# One state to solve, its totals in MW, and the position of the first state that equals it.
TOTALS = _record("served low_voltage collapse", row="i8", islands="i8", first="i8", checksum="u8")
# One island to solve, and the MW that it has shed. `state` is a position among the TOTALS.
ISLAND = _record("low_voltage collapse", state="i8", root="i8", is_done="?", has_failed="?")
# The generators of one bus that hold its voltage. `side` is 1 at max_mvar, -1 at min_mvar, else 0.
CONTROL = _record("set_point min_mvar max_mvar load_mvar", bus="u4", side="i4")
# What the mending of a collapse keeps for a bus.
PATH_BUS = _record(
    "mw mvar"  # its injection at the end of the path
    " mw_gap mvar_gap"  # what the start of the path adds to that
    " mw_price mvar_price demand_price"
    " spare"  # how far its supply may still rise
)
# How far one lane has come with its island.
PROGRESS = _record(
    "",
    island="i8",
    attempt="i8",
    iterations="i8",
    controls="i8",
    limit_sets="i8",
    has_met_min="?",
    began_at_limits="?",
)


class AcWorkspace(NamedTuple):
    """Scratch space for one thread."""

    totals: Any  # (GROUP,) of TOTALS
    islands: Any  # of ISLAND
    narrow: Floats  # the Newton system of one island
    wide: Floats  # and of LANES islands; empty where no batch is solved
    progress: Any  # (LANES,) of PROGRESS
    controls: Any  # (LANES, generators) of CONTROL
    limit_sets: Ints  # (LANES, MOST_LIMIT_SETS) a hash of each set that has been tried
    buses: Ints  # (buses,) those that a Newton system covers
    control_at: Ints  # (buses,)
    firsts: Ints  # a hash table of positions among the totals
    sums: Floats  # (buses, 4) by an island's root
    path: Any  # (buses,) of PATH_BUS
    saved: Floats  # (2, buses + 1, 3) two points of a path: by bus, the voltage and a side; then k
    lower: Floats  # (entries + buses, 4) the blocks of L, and then the inverted pivots
