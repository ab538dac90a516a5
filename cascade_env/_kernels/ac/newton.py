"""One iteration of Newton's method for the AC power flow of an island, in polar form.

With the admittance matrix Y, bus i injects S[i] = Σ_j S[i, j], where S[i, j] = V[i] conj(Y[i, j]
V[j]). The equations are

    Re S[i] = p[i] + k pickup[i]    at every bus,
    Im S[i] = q[i]                  at every bus whose voltage is not held.

The unknowns are the angles θ, the logarithms u of the magnitudes that are not held, and k, which
covers the losses (a distributed slack). The island's last bus, its root, keeps its angle, and k
takes that place among the unknowns. The Jacobian consists of 2-by-2 blocks with

    ∂S[i] / ∂θ[j] = -j S[i, j],            ∂S[i] / ∂u[j] = S[i, j]            for j ≠ i,
    ∂S[i] / ∂θ[i] = j (S[i] - S[i, i]),    ∂S[i] / ∂u[i] = S[i] + S[i, i].

It has the sparsity pattern of the DC power flow, and is factorised in the same order by block LU
without pivoting. The column of k is dense, so it goes along as a second right-hand side. Only U is
kept, unless a transposed system is to be solved. A block lives in a *slot* from its first update
until its column is eliminated, and the slots are used again and again, so that they stay in the
processor's cache.

A tripped line has zero blocks, and so has a bus outside the island. The same code therefore works
on one island, or on several at once in SIMD lanes, and gives the same bits either way.
"""

from typing import Any, NamedTuple

import numpy as np

from cascade_env._jit.decorators import inline, inner
from cascade_env._jit.simd import any_lane, lane_of, multiply_add, shifted, where, zero_like
from cascade_env._kernels.ac_arrays import AcNetwork
from cascade_env._kernels.dc.elimination import ONE
from cascade_env._support import Floats, Ints

MOST_CHANGE = 0.2  # of any magnitude in one iteration; a longer step is shortened as a whole

# The numbers of the whole island. MISMATCH sums those that exceed their tolerance.
ROOT, PICKED_UP, MISMATCH, ISLAND_SIZE = range(4)
# The numbers of a bus: its voltage, Y[i, i] and its equations.
REAL, IMAGINARY, CONDUCTANCE, SUSCEPTANCE, MW, MVAR, PICKUP, KIND = range(8)
# Then two pairs: S[i] - S[i, i], which gives way to its step, and its part of k's column.
MUTUAL, STEP, COLUMN, BUS_SIZE = 8, 8, 10, 12
OUTSIDE, HELD, FREE = 0.0, 1.0, 2.0  # the kinds of bus
# An entry's slot has the blocks [earlier, later] and [later, earlier]. A bus's has what earlier
# buses add to its diagonal block, to both right-hand sides and to S[i].
UPPER, LOWER, SLOT_SIZE = 0, 4, 10
DIAGONAL, TO_STEP, TO_COLUMN, TO_MUTUAL = 0, 4, 6, 8
BLOCK_SIZE = 4
Block = tuple[Any, Any, Any, Any]  # by rows


class System(NamedTuple):
    """Views of floats or of lanes."""

    island: Any
    slots: Any  # all 0 between passes
    buses: Any
    factor: Any  # a block of U for each entry
    live: Any  # 1 for each of `AcNetwork.lines` that joins two of the island's buses


def system_size(ac: AcNetwork) -> int:
    blocks = SLOT_SIZE * ac.n_slots + BLOCK_SIZE * len(ac.entries)
    return ISLAND_SIZE + BUS_SIZE * len(ac.buses) + blocks + len(ac.lines)


@inline
def system_in(ac: AcNetwork, room: Any) -> System:
    buses = shifted(room, ISLAND_SIZE)
    factor = shifted(buses, BUS_SIZE * len(ac.buses))
    live = shifted(factor, BLOCK_SIZE * len(ac.entries))
    return System(room, shifted(live, len(ac.lines)), buses, factor, live)


@inline
def one_lane(system: System, lane: int) -> System:
    return System(
        lane_of(system.island, lane),
        lane_of(system.slots, lane),
        lane_of(system.buses, lane),
        lane_of(system.factor, lane),
        lane_of(system.live, lane),
    )


@inline
def bus_at(system: System, bus: Any) -> Any:
    return shifted(system.buses, BUS_SIZE * np.int64(bus))


@inline
def _slot_at(system: System, slot: Any) -> Any:
    return shifted(system.slots, SLOT_SIZE * np.int64(slot))


@inline
def _factor_at(system: System, entry: Any) -> Any:
    return shifted(system.factor, BLOCK_SIZE * np.int64(entry))


@inline
def mutual_powers(line: Any, near: Any, far: Any, live: Any) -> tuple[Any, Any, Any, Any]:
    """The MW and MVAr of S[near, far], and then of S[far, near]."""
    real = where(live, _dot(near[REAL], far[REAL], near[IMAGINARY], far[IMAGINARY]), 0.0)
    imaginary = where(live, _dot(near[IMAGINARY], far[REAL], -near[REAL], far[IMAGINARY]), 0.0)
    return (
        _dot(real, line.near_mutual_g, imaginary, line.near_mutual_b),
        _dot(imaginary, line.near_mutual_g, -real, line.near_mutual_b),
        _dot(real, line.far_mutual_g, -imaginary, line.far_mutual_b),
        _dot(-imaginary, line.far_mutual_g, -real, line.far_mutual_b),
    )


@inline
def squared_magnitude(bus: Any) -> Any:
    return _dot(bus[REAL], bus[REAL], bus[IMAGINARY], bus[IMAGINARY])


@inline
def own_powers(bus: Any) -> tuple[Any, Any]:
    """The MW and MVAr of S[i, i]."""
    square = squared_magnitude(bus)
    return square * bus[CONDUCTANCE], -square * bus[SUSCEPTANCE]


@inline
def mismatch(bus: Any, picked_up: Any) -> tuple[Any, Any]:
    """The MW and MVAr that the bus should inject and does not. After `find_mismatch`."""
    mw, mvar = own_powers(bus)
    wanted = multiply_add(picked_up, bus[PICKUP], bus[MW])
    return wanted - mw - bus[MUTUAL], bus[MVAR] - mvar - bus[MUTUAL + 1]


@inline
def _sum_lines(ac: AcNetwork, system: System, bus: Any, fills_blocks: bool) -> None:
    """Find the bus's MUTUAL. The lines to earlier buses have been summed in its slot."""
    own, column = bus_at(system, bus), ac.columns[bus]
    slot = _slot_at(system, column.slot)
    mw, mvar = slot[TO_MUTUAL], slot[TO_MUTUAL + 1]
    at, end = np.uint64(column.first_line), np.uint64(column.end_line)
    while at < end:
        line = ac.lines[at]
        powers = mutual_powers(line, own, bus_at(system, line.far), system.live[at] != 0.0)
        mw, mvar, far = mw + powers[0], mvar + powers[1], _slot_at(system, line.far_slot)
        _store_pair(far, TO_MUTUAL, (far[TO_MUTUAL] + powers[2], far[TO_MUTUAL + 1] + powers[3]))
        if fills_blocks:
            _add_block(_slot_at(system, line.slot), UPPER, powers[0], powers[1])
            _add_block(_slot_at(system, line.slot), LOWER, powers[2], powers[3])
        at += ONE
    slot[TO_MUTUAL] = slot[TO_MUTUAL + 1] = zero_like(mw)
    _store_pair(own, MUTUAL, (mw, mvar))


@inner
def find_mismatch(ac: AcNetwork, system: System, buses: Ints) -> None:
    """MISMATCH is 0 at a solution, and may be NaN."""
    picked_up = system.island[PICKED_UP]
    zero = total = zero_like(picked_up)
    for bus in buses:
        _sum_lines(ac, system, bus, False)
        own, column = bus_at(system, bus), ac.columns[bus]
        mw, mvar = mismatch(own, picked_up)
        total += _beyond(mw, column.tolerance)
        total += _beyond(where(own[KIND] == FREE, mvar, zero), column.tolerance)
    system.island[MISMATCH] = total


@inline
def _beyond(mismatch: Any, tolerance: float) -> Any:
    return where(tolerance >= abs(mismatch), 0.0, abs(mismatch))


@inner
def take_step(ac: AcNetwork, system: System, buses: Ints, lower: Floats | None) -> None:
    """If `lower` has any rows, the voltages stay, and it gets the rest of the factors."""
    change, moves = zero_like(system.island[ROOT]), True
    if lower is not None:
        moves = len(lower) == 0
    for bus in buses:
        _sum_lines(ac, system, bus, True)
        own_change, inverse = _invert_pivot(ac, system, bus)
        change += own_change
        if lower is not None:  # noqa: SIM102, as numba must see this test alone to leave it out
            if not moves:
                _keep_lower(ac, system, bus, inverse, lower)
        _eliminate(ac, system, bus)
    share = MOST_CHANGE / _substitute_back(ac, system, buses, change)
    if moves:
        system.island[PICKED_UP] += share * change
        for bus in buses:
            _move(bus_at(system, bus), share)


@inline
def _keep_lower(ac: AcNetwork, system: System, bus: Any, inverse: Block, lower: Floats) -> None:
    _store(lower[len(ac.entries) + np.int64(bus)], 0, inverse)
    for entry in range(ac.columns[bus].first_entry, ac.columns[bus].end_entry):
        _store(lower[entry], 0, _block(_slot_at(system, ac.entries[entry].slot), LOWER))


@inner
def solve_transposed(ac: AcNetwork, system: System, buses: Ints, lower: Floats) -> None:
    """Replace the buses' STEP by x, where Jᵀ x = STEP, for one island whose factors were kept.

    STEP is taken to be 0 in the place of k, which is the first of the root's two numbers.
    """
    for_k = 0.0
    for bus in buses[:-1]:
        own = bus_at(system, bus)
        for_k += _dot(own[COLUMN], own[STEP], own[COLUMN + 1], own[STEP + 1])
        for entry in range(ac.columns[bus].first_entry, ac.columns[bus].end_entry):
            upper = _transposed(_block(_factor_at(system, entry), 0))
            later = bus_at(system, ac.entries[entry].row)
            _subtract_column(later, STEP, 1, upper, own[STEP], own[STEP + 1])
    bus_at(system, buses[-1])[STEP] = for_k
    for at in range(len(buses) - 1, -1, -1):
        own, column = bus_at(system, buses[at]), ac.columns[buses[at]]
        for entry in range(column.first_entry, column.end_entry):
            later, block = bus_at(system, ac.entries[entry].row), _block(lower[entry], 0)
            _subtract_column(own, STEP, 1, _transposed(block), later[STEP], later[STEP + 1])
        inverse = _block(lower[len(ac.entries) + np.int64(buses[at])], 0)
        _store_pair(own, STEP, _times(_transposed(inverse), own[STEP], own[STEP + 1]))


@inline
def _transposed(block: Block) -> Block:
    return block[0], block[2], block[1], block[3]


@inline
def _add_block(slot: Any, at: int, mw: Any, mvar: Any) -> None:
    a, b, c, d = _block(slot, at)
    _store(slot, at, (a + mvar, b + mw, c - mw, d + mvar))


@inline
def _invert_pivot(ac: AcNetwork, system: System, bus: Any) -> tuple[Any, Block]:
    """Multiply the bus's row by its inverted pivot. Return a root's step of k, and that inverse."""
    own, column = bus_at(system, bus), ac.columns[bus]
    slot, (own_mw, own_mvar) = _slot_at(system, column.slot), own_powers(own)
    a, b, c, d = _take(slot, DIAGONAL)
    a, b = a - own[MUTUAL + 1], b + multiply_add(2.0, own_mw, own[MUTUAL])
    c, d = c + own[MUTUAL], d + multiply_add(2.0, own_mvar, own[MUTUAL + 1])
    zero, is_root = zero_like(a), system.island[ROOT] == np.float64(bus)
    if any_lane(is_root):
        a = where(is_root, -(slot[TO_COLUMN] + own[PICKUP]), a)
        c = where(is_root, -slot[TO_COLUMN + 1], c)
    is_free = own[KIND] == FREE  # else the equation of the MVAr gives way to a step of u = 0
    b, c, d = where(is_free, b, zero), where(is_free, c, zero), where(is_free, d, 1.0)
    scale = where(own[KIND] == OUTSIDE, zero, 1.0 / _dot(a, d, -b, c))
    inverse = d * scale, -b * scale, -c * scale, where(is_free, a * scale, zero)

    (mw, mvar), added = mismatch(own, system.island[PICKED_UP]), _take(slot, TO_STEP)
    _store_pair(own, STEP, _times(inverse, added[0] + mw, added[1] + mvar))
    _store_pair(own, COLUMN, _times(inverse, added[2] + own[PICKUP], added[3]))
    entry, end = np.uint64(column.first_entry), np.uint64(column.end_entry)
    while entry < end:
        upper = _take(_slot_at(system, ac.entries[entry].slot), UPPER)
        left, right = _times(inverse, upper[0], upper[2]), _times(inverse, upper[1], upper[3])
        _store(_factor_at(system, entry), 0, (left[0], right[0], left[1], right[1]))
        entry += ONE
    if not any_lane(is_root):
        return zero, inverse
    change = where(is_root, own[STEP], zero)
    own[STEP] = where(is_root, zero, own[STEP])
    own[COLUMN] = where(is_root, zero, own[COLUMN])
    own[COLUMN + 1] = where(is_root, zero, own[COLUMN + 1])
    return change, inverse


@inline
def _eliminate(ac: AcNetwork, system: System, bus: Any) -> None:
    """Subtract multiples of the bus's row from those of its later neighbours."""
    own, column = bus_at(system, bus), ac.columns[bus]
    entry, end = np.uint64(column.first_entry), np.uint64(column.end_entry)
    pair = np.uint64(column.first_pair)
    while entry < end:
        lower = _take(_slot_at(system, ac.entries[entry].slot), LOWER)
        later, factor = _slot_at(system, ac.entries[entry].row_slot), _factor_at(system, entry)
        _subtract_column(later, TO_STEP, 1, lower, own[STEP], own[STEP + 1])
        _subtract_column(later, TO_COLUMN, 1, lower, own[COLUMN], own[COLUMN + 1])
        _subtract_product(later, DIAGONAL, lower, factor)
        other = entry + ONE
        while other < end:
            joining, others = _slot_at(system, ac.pair_slot[pair]), ac.entries[other].slot
            _subtract_product(joining, UPPER, lower, _factor_at(system, other))
            _subtract_product(joining, LOWER, _block(_slot_at(system, others), LOWER), factor)
            pair, other = pair + ONE, other + ONE
        entry += ONE


@inline
def _substitute_back(ac: AcNetwork, system: System, buses: Ints, change: Any) -> Any:
    """Return the largest step of a magnitude, or MOST_CHANGE if that is more."""
    at, largest = np.uint64(len(buses)), zero_like(change) + MOST_CHANGE
    while at:
        at -= ONE
        own, column = bus_at(system, buses[at]), ac.columns[buses[at]]
        angle = multiply_add(change, own[COLUMN], own[STEP])
        size = multiply_add(change, own[COLUMN + 1], own[STEP + 1])
        entry, end = np.uint64(column.first_entry), np.uint64(column.end_entry)
        while entry < end:
            upper, later = (
                _block(_factor_at(system, entry), 0),
                bus_at(system, ac.entries[entry].row),
            )
            angle, size = _less(angle, size, upper, later[STEP], later[STEP + 1])
            entry += ONE
        _store_pair(own, STEP, (angle, size))
        largest = where(abs(size) > largest, abs(size), largest)
    return largest


@inline
def _move(own: Any, share: Any) -> None:
    """Turn the voltage by (a + jb) / (a - jb), the [4/4] Padé approximant of exp(j angle).

    That needs no sine, and has a magnitude of 1 for any angle. It is off by 4e-8 at 1 radian, and
    the next iteration corrects that.
    """
    angle = share * own[STEP]
    square = angle * angle
    a = multiply_add(square, multiply_add(square, 1 / 1680, -3 / 28), 1.0)
    b = angle * multiply_add(square, -1 / 84, 0.5)
    growth = multiply_add(share, own[STEP + 1], 1.0) / _dot(a, a, b, b)
    cosine, sine = growth * _dot(a, a, -b, b), growth * (a + a) * b
    _store_pair(own, REAL, _times((cosine, -sine, sine, cosine), own[REAL], own[IMAGINARY]))


@inline
def _block(numbers: Any, at: int) -> Block:
    return numbers[at], numbers[at + 1], numbers[at + 2], numbers[at + 3]


@inline
def _take(numbers: Any, at: int) -> Block:
    """Read a block, and leave zeros."""
    block, zero = _block(numbers, at), zero_like(numbers[at])
    _store(numbers, at, (zero, zero, zero, zero))
    return block


@inline
def _store(numbers: Any, at: int, block: Block) -> None:
    numbers[at], numbers[at + 1], numbers[at + 2], numbers[at + 3] = block


@inline
def _store_pair(numbers: Any, at: int, pair: tuple[Any, Any]) -> None:
    numbers[at], numbers[at + 1] = pair


@inline
def _dot(a: Any, b: Any, c: Any, d: Any) -> Any:
    """a b + c d."""
    return multiply_add(a, b, c * d)


@inline
def _times(block: Block, top: Any, bottom: Any) -> tuple[Any, Any]:
    return _dot(block[0], top, block[1], bottom), _dot(block[2], top, block[3], bottom)


@inline
def _less(first: Any, second: Any, block: Block, top: Any, bottom: Any) -> tuple[Any, Any]:
    """The column (first, second), less the block times the column (top, bottom)."""
    return (
        multiply_add(-block[0], top, multiply_add(-block[1], bottom, first)),
        multiply_add(-block[2], top, multiply_add(-block[3], bottom, second)),
    )


@inline
def _subtract_column(
    numbers: Any, at: int, stride: int, block: Block, top: Any, bottom: Any
) -> None:
    numbers[at], numbers[at + stride] = _less(numbers[at], numbers[at + stride], block, top, bottom)


@inline
def _subtract_product(numbers: Any, at: int, left: Block, right: Any) -> None:
    _subtract_column(numbers, at, 2, left, right[0], right[2])
    _subtract_column(numbers, at + 1, 2, left, right[1], right[3])
