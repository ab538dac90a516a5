"""Rebalancing a state and solving its DC power flow, alone or in a batch."""

from cascade_env._kernels.arrays import TOTALS, Network, Power, Work, row
from cascade_env._kernels.bits import prefetch
from cascade_env._kernels.elimination import (
    FAILURES,
    ISLANDS,
    SERVED,
    TOTALS_ROW,
    Sweep,
    eliminate,
    eliminate_one,
)
from cascade_env._kernels.jit import inline, inner, kernel
from cascade_env._kernels.lanes import LANES, some, wide
from cascade_env._kernels.linking import ShortCut
from cascade_env._kernels.refinement import solve_by_refinement
from cascade_env._kernels.transposing import interleave, separate

LEAST_IN_LANES = 3  # fewer states are quicker one by one

by_refinement = ShortCut(solve_by_refinement)  # only for grids with negative reactances
_try_refinement = by_refinement.take


class PowerFlowError(ValueError):
    """The DC power flow cannot be solved."""


@inline
def expect(power: Power) -> None:
    """Say that `power` will soon be settled. In a large batch it lies far from the processor."""
    for bus in range(0, len(power.supply), 8):
        prefetch(power.supply, bus)
        prefetch(power.demand, bus)
        prefetch(power.island, bus)


@kernel
def settle(network: Network, power: Power, work: Work) -> tuple[float, int]:
    """Rebalance and solve `power` in place. Return the MW served and the number of islands."""
    totals = work.numbers[TOTALS_ROW]
    if not eliminate_one(network, power, work):
        _try_refinement(network, power, work)
    if totals[FAILURES] != 0.0:
        raise PowerFlowError(
            "the DC power flow cannot be solved: among the lines in service, negative "
            "reactances cancel positive ones exactly; merge such lines or change a reactance"
        )
    return totals[SERVED], int(totals[ISLANDS])


@inner
def settle_some(network: Network, powers: Power, count: int, work: Work) -> None:
    """Settle up to LANES states of a batch, those that `choose` has named. Then see `settled`."""
    chosen, rows = work.lines, work.numbers
    if count >= LEAST_IN_LANES and min(len(network.limit), powers.supply.shape[1]) >= LANES:
        for lane in range(count, LANES):
            choose(work, lane, chosen[0], chosen[LANES])
        if _try_lanes(network, powers, work) and not some(wide(rows[TOTALS])[FAILURES] != 0.0):
            return
    for lane in range(count):
        power, source = row(powers, chosen[lane]), chosen[LANES + lane]
        for bus in range(0 if source == chosen[lane] else len(power.supply)):
            power.supply[bus] = powers.supply[source, bus]
            power.demand[bus] = powers.demand[source, bus]
        rows[TOTALS, lane], rows[TOTALS, LANES + lane] = settle(network, power, work)


@inline
def choose(work: Work, lane: int, at: int, source: int) -> None:
    """Name a row for `settle_some`. Its supply and demand are to come from row `source`."""
    work.lines[lane], work.lines[LANES + lane] = at, source


@kernel
def _settle_lanes(network: Network, powers: Power, work: Work) -> None:
    chosen, sources, rows = work.lines, work.lines[LANES:], work.numbers
    sweep = Sweep(wide(rows[0]), wide(rows[1]), wide(rows[2]), wide(rows[3]), wide(rows[TOTALS]))
    power = Power(
        interleave(powers.tripped_at, chosen, rows[5]),
        sweep.weight,  # is no longer needed when the flows are found
        interleave(powers.supply, sources, rows[6]),
        interleave(powers.demand, sources, rows[7]),
        wide(rows[8]),
    )
    eliminate(network, power, sweep)
    if some(sweep.totals[FAILURES] != 0.0):
        return  # the batch is as it was, and is then solved one by one
    separate(powers.flow, chosen, power.flow)
    separate(powers.supply, chosen, power.supply)
    separate(powers.demand, chosen, power.demand)
    separate(powers.island, chosen, power.island)


in_lanes = ShortCut(_settle_lanes)  # a single env does without
_try_lanes = in_lanes.take


@inline
def settled(work: Work, lane: int) -> tuple[float, int]:
    """What `settle` would have returned for this one of the states of `settle_some`."""
    return work.numbers[TOTALS, lane], int(work.numbers[TOTALS, LANES + lane])
