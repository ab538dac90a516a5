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
without pivoting. The column of k is dense, so it goes along as a second right-hand side.

A tripped line has zero blocks, and so has a bus outside the island. The same code therefore works
on one island, or on several at once in SIMD lanes, and gives the same bits either way.
"""

from typing import Any, NamedTuple

import numpy as np

from cascade_env._jit.decorators import inline, inner
from cascade_env._jit.simd import any_lane, lane_of, shifted, where, zero_like
from cascade_env._kernels.ac_arrays import AcNetwork
from cascade_env._kernels.arrays import Network
from cascade_env._kernels.elimination import ONE
from cascade_env._support import Ints

MOST_CHANGE = 0.2  # of any magnitude in one iteration; a longer step is shortened as a whole

# The numbers of the whole island. MISMATCH sums those that exceed their tolerance.
ROOT, PICKED_UP, MISMATCH, ISLAND_SIZE = range(4)
# The numbers of a bus: its voltage, Y[i, i], its equations, and what earlier buses add to S[i].
REAL, IMAGINARY, CONDUCTANCE, SUSCEPTANCE, MW, MVAR, PICKUP, KIND, SUM_MW, SUM_MVAR = range(10)
# Its block of the diagonal, by rows. Its mismatch, which becomes its step. Its part of k's column.
DIAGONAL, STEP, COLUMN, BUS_SIZE = 10, 14, 16, 18
OUTSIDE, HELD, FREE = 0.0, 1.0, 2.0  # the kinds of bus
UPPER, LOWER, ENTRY_SIZE = 0, 4, 8  # an entry has the blocks [earlier, later] and [later, earlier]


class System(NamedTuple):
    """Views of floats or of lanes."""

    island: Any
    buses: Any
    entries: Any  # all 0 between iterations
    live: Any  # 1 for each of `AcNetwork.lines` that joins two of the island's buses


def system_size(network: Network) -> int:
    buses, entries = len(network.column_start) - 1, len(network.entry_row) + 1
    return ISLAND_SIZE + BUS_SIZE * buses + ENTRY_SIZE * entries + len(network.limit)


@inline
def system_in(network: Network, room: Any) -> System:
    buses = shifted(room, ISLAND_SIZE)
    entries = shifted(buses, BUS_SIZE * (len(network.column_start) - 1))
    return System(room, buses, entries, shifted(entries, ENTRY_SIZE * (len(network.entry_row) + 1)))


@inline
def one_lane(system: System, lane: int) -> System:
    island, buses, entries, live = system
    return System(
        lane_of(island, lane), lane_of(buses, lane), lane_of(entries, lane), lane_of(live, lane)
    )


@inline
def bus_at(system: System, bus: Any) -> Any:
    return shifted(system.buses, BUS_SIZE * np.int64(bus))


@inline
def entry_at(system: System, entry: Any) -> Any:
    return shifted(system.entries, ENTRY_SIZE * np.int64(entry))


@inline
def mutual_powers(line: Any, near: Any, far: Any, live: Any) -> tuple[Any, Any, Any, Any]:
    """The MW and MVAr of S[near, far], and then of S[far, near]."""
    real = where(live, near[REAL] * far[REAL] + near[IMAGINARY] * far[IMAGINARY], 0.0)
    imaginary = where(live, near[IMAGINARY] * far[REAL] - near[REAL] * far[IMAGINARY], 0.0)
    return (
        real * line.near_mutual_g + imaginary * line.near_mutual_b,
        imaginary * line.near_mutual_g - real * line.near_mutual_b,
        real * line.far_mutual_g - imaginary * line.far_mutual_b,
        imaginary * -line.far_mutual_g - real * line.far_mutual_b,
    )


@inline
def squared_magnitude(bus: Any) -> Any:
    return bus[REAL] * bus[REAL] + bus[IMAGINARY] * bus[IMAGINARY]


@inner
def find_mismatch(ac: AcNetwork, system: System, buses: Ints) -> None:
    """And with it the Jacobian's diagonal. MISMATCH is 0 at a solution, and may be NaN."""
    picked_up = system.island[PICKED_UP]
    zero = total = zero_like(picked_up)
    for bus in buses:
        own = bus_at(system, bus)
        mw, mvar = own[SUM_MW], own[SUM_MVAR]
        at, end = np.uint64(ac.line_start[bus]), np.uint64(ac.line_start[bus + ONE])
        while at < end:
            far = bus_at(system, ac.lines[at].far)
            powers = mutual_powers(ac.lines[at], own, far, system.live[at] != 0.0)
            mw, mvar = mw + powers[0], mvar + powers[1]
            far[SUM_MW] += powers[2]
            far[SUM_MVAR] += powers[3]
            at += ONE
        own[SUM_MW] = own[SUM_MVAR] = zero
        square = squared_magnitude(own)
        own_mw, own_mvar = square * own[CONDUCTANCE], zero - square * own[SUSCEPTANCE]
        all_mw, all_mvar = mw + own_mw, mvar + own_mvar
        _store(own, DIAGONAL, (zero - mvar, all_mw + own_mw, mw, all_mvar + own_mvar))
        lacks_mw, lacks_mvar = own[MW] + picked_up * own[PICKUP] - all_mw, own[MVAR] - all_mvar
        own[STEP], own[STEP + 1] = lacks_mw, lacks_mvar
        own[COLUMN], own[COLUMN + 1] = own[PICKUP], zero
        total += _beyond(lacks_mw, ac.tolerance[bus])
        total += _beyond(where(own[KIND] == FREE, lacks_mvar, zero), ac.tolerance[bus])
    system.island[MISMATCH] = total


@inline
def _beyond(mismatch: Any, tolerance: float) -> Any:
    return where(tolerance >= abs(mismatch), 0.0, abs(mismatch))


@inner
def take_step(network: Network, ac: AcNetwork, system: System, buses: Ints) -> None:
    """After `find_mismatch`."""
    change = zero_like(system.island[ROOT])
    for bus in buses:
        _add_lines(ac, system, bus)
        change += _invert_pivot(network, system, bus)
        _eliminate(network, ac, system, bus)
    share = MOST_CHANGE / _substitute_back(network, system, buses, change)
    system.island[PICKED_UP] += share * change
    for bus in buses:
        _move(bus_at(system, bus), share)


@inline
def _add_lines(ac: AcNetwork, system: System, bus: Any) -> None:
    """The blocks of the bus's own lines, only now that its entries are about to be in the cache."""
    own = bus_at(system, bus)
    at, end = np.uint64(ac.line_start[bus]), np.uint64(ac.line_start[bus + ONE])
    while at < end:
        line = ac.lines[at]
        powers = mutual_powers(line, own, bus_at(system, line.far), system.live[at] != 0.0)
        _add_block(entry_at(system, line.entry), UPPER, powers[0], powers[1])
        _add_block(entry_at(system, line.entry), LOWER, powers[2], powers[3])
        at += ONE


@inline
def _add_block(entry: Any, at: int, mw: Any, mvar: Any) -> None:
    entry[at] += mvar
    entry[at + 1] += mw
    entry[at + 2] = entry[at + 2] - mw
    entry[at + 3] += mvar


@inline
def _invert_pivot(network: Network, system: System, bus: Any) -> Any:
    """Multiply the bus's row by the inverse of its diagonal. At a root, return the step of k."""
    own = bus_at(system, bus)
    a, b, c, d = _block(own, DIAGONAL)
    zero, is_root = zero_like(a), system.island[ROOT] == np.float64(bus)
    if any_lane(is_root):
        a, c = where(is_root, zero - own[COLUMN], a), where(is_root, zero - own[COLUMN + 1], c)
    is_free = own[KIND] == FREE  # else the equation of the MVAr gives way to a step of u = 0
    b, c, d = where(is_free, b, zero), where(is_free, c, zero), where(is_free, d, 1.0)
    scale = where(own[KIND] == OUTSIDE, zero, 1.0 / (a * d - b * c))
    negative = zero - scale
    inverse = d * scale, b * negative, c * negative, where(is_free, a * scale, zero)
    _store_pair(own, STEP, _times(inverse, own[STEP], own[STEP + 1]))
    _store_pair(own, COLUMN, _times(inverse, own[COLUMN], own[COLUMN + 1]))
    entry, end = np.uint64(network.column_start[bus]), np.uint64(network.column_start[bus + ONE])
    while entry < end:
        blocks = entry_at(system, entry)
        left, right = _times(inverse, blocks[0], blocks[2]), _times(inverse, blocks[1], blocks[3])
        _store(blocks, UPPER, (left[0], right[0], left[1], right[1]))
        entry += ONE
    change = where(is_root, own[STEP], zero)
    if any_lane(is_root):
        own[STEP] = where(is_root, zero, own[STEP])
        own[COLUMN] = where(is_root, zero, own[COLUMN])
        own[COLUMN + 1] = where(is_root, zero, own[COLUMN + 1])
    return change


@inline
def _eliminate(network: Network, ac: AcNetwork, system: System, bus: Any) -> None:
    """Subtract multiples of the bus's row from those of its later neighbours."""
    own, pair = bus_at(system, bus), np.uint64(ac.pair_start[bus])
    entry, end = np.uint64(network.column_start[bus]), np.uint64(network.column_start[bus + ONE])
    while entry < end:
        blocks, later = entry_at(system, entry), bus_at(system, network.entry_row[entry])
        lower = _block(blocks, LOWER)
        _subtract_pair(later, STEP, 1, _times(lower, own[STEP], own[STEP + 1]))
        _subtract_pair(later, COLUMN, 1, _times(lower, own[COLUMN], own[COLUMN + 1]))
        _subtract_product(later, DIAGONAL, lower, blocks)
        other = entry + ONE
        while other < end:
            joining, others = entry_at(system, network.update_index[pair]), entry_at(system, other)
            _subtract_product(joining, UPPER, _block(blocks, LOWER), others)
            _subtract_product(joining, LOWER, _block(others, LOWER), blocks)
            pair += ONE
            other += ONE
        zero = zero_like(lower[0])
        _store(blocks, LOWER, (zero, zero, zero, zero))
        entry += ONE


@inline
def _substitute_back(network: Network, system: System, buses: Ints, change: Any) -> Any:
    """Return the largest step of a magnitude, or MOST_CHANGE if that is more."""
    zero, at = zero_like(change), np.uint64(len(buses))
    largest = zero + MOST_CHANGE
    while at:
        at -= ONE
        bus = buses[at]
        own = bus_at(system, bus)
        angle, size = own[STEP] + change * own[COLUMN], own[STEP + 1] + change * own[COLUMN + 1]
        entry = np.uint64(network.column_start[bus])
        end = np.uint64(network.column_start[bus + ONE])
        while entry < end:
            blocks, later = entry_at(system, entry), bus_at(system, network.entry_row[entry])
            known = _times(_block(blocks, UPPER), later[STEP], later[STEP + 1])
            angle, size = angle - known[0], size - known[1]
            _store(blocks, UPPER, (zero, zero, zero, zero))
            entry += ONE
        own[STEP], own[STEP + 1] = angle, size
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
    a, b = 1.0 + square * (square * (1 / 1680) - 3 / 28), angle * (0.5 - square * (1 / 84))
    growth = (1.0 + share * own[STEP + 1]) / (a * a + b * b)
    cosine, sine = growth * (a * a - b * b), growth * (a * b + a * b)
    real, imaginary = own[REAL], own[IMAGINARY]
    own[REAL], own[IMAGINARY] = real * cosine - imaginary * sine, real * sine + imaginary * cosine


@inline
def _block(numbers: Any, at: int) -> tuple[Any, Any, Any, Any]:
    return numbers[at], numbers[at + 1], numbers[at + 2], numbers[at + 3]


@inline
def _store(numbers: Any, at: int, block: tuple[Any, Any, Any, Any]) -> None:
    numbers[at], numbers[at + 1], numbers[at + 2], numbers[at + 3] = block


@inline
def _store_pair(numbers: Any, at: int, pair: tuple[Any, Any]) -> None:
    numbers[at], numbers[at + 1] = pair


@inline
def _times(block: tuple[Any, Any, Any, Any], top: Any, bottom: Any) -> tuple[Any, Any]:
    return block[0] * top + block[1] * bottom, block[2] * top + block[3] * bottom


@inline
def _subtract_pair(numbers: Any, at: int, stride: int, pair: tuple[Any, Any]) -> None:
    numbers[at], numbers[at + stride] = numbers[at] - pair[0], numbers[at + stride] - pair[1]


@inline
def _subtract_product(numbers: Any, at: int, lower: tuple[Any, Any, Any, Any], entry: Any) -> None:
    """Subtract `lower` times the entry's upper block from a block."""
    _subtract_pair(numbers, at, 2, _times(lower, entry[UPPER], entry[UPPER + 2]))
    _subtract_pair(numbers, at + 1, 2, _times(lower, entry[UPPER + 1], entry[UPPER + 3]))
