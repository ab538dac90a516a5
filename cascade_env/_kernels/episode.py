"""Episodes: the rules in their order, for a batch."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cascade_env._arrays import Floats, Ints
from cascade_env._kernels.flow import (
    Power,
    Work,
    copy_power,
    lane_totals,
    row,
    settle,
    settle_lanes,
)
from cascade_env._kernels.jit import inline, inner, kernel
from cascade_env._kernels.lanes import LANES
from cascade_env._kernels.noise import Draws, Noise
from cascade_env._kernels.observe import FLAT, SUMMARY, Output, observe_lines, summarise_lines
from cascade_env._kernels.rules import Control, Model, shed_buses, terminate, trip_lines

NO_LINE = -1  # pads outages of different sizes
LEDGER = np.dtype(
    [
        ("scale", "f8"),  # the product of the λ so far
        ("served", "f8"),  # MW at scale 1
        ("islands", "i8"),
        ("unsettled", "?"),  # whether the flows are out of date
        ("before", "f8"),  # MW served before the latest change
        ("lost_to_control", "f8"),  # MW, like the next two
        ("lost_to_islanding", "f8"),
        ("lost_to_termination", "f8"),
    ],
    align=True,
)
GROUP_LINES = 8192  # episodes go through a step in groups small enough to stay in the cache


class Batch(NamedTuple):
    """The states of several episodes."""

    powers: Power
    ledgers: NDArray[np.void]  # (episodes,) of LEDGER


class Origin(NamedTuple):
    """Where episodes begin."""

    power: Power
    served: float
    islands: int


@kernel
def begin_batch(
    model: Model,
    noise: Noise,
    origin: Origin,
    outages: Ints,
    batch: Batch,
    output: Output,
    work: Work,
    first: int,
    end: int,
) -> None:
    """Copy the origin. If `outages` has columns, even of NO_LINE, remove their lines and solve."""
    size = _group_size(model)
    for start in range(first, end, size):
        stop = min(start + size, end)
        for at in range(start, stop):
            power, ledger = row(batch.powers, at), batch.ledgers[at]
            copy_power(origin.power, power)
            for line in outages[at]:
                if line != NO_LINE:
                    power.tripped_at[line] = 0
            ledger.scale, ledger.served, ledger.islands = 1.0, origin.served, origin.islands
            ledger.unsettled = outages.shape[1] > 0
        _settle_group(model, batch, start, stop, work)
        for at in range(start, stop):
            ledger = batch.ledgers[at]
            ledger.lost_to_islanding = max(model.demand - ledger.served, 0.0)
            ledger.lost_to_control = ledger.lost_to_termination = 0.0
            ledger.before = ledger.served
            _show(model, noise, batch, at, 0, output)


@kernel
def advance_batch(
    model: Model,
    noise: Noise,
    keys: Ints,
    control: Control,
    actions: Floats,
    step: int,
    batch: Batch,
    output: Output,
    work: Work,
    first: int,
    end: int,
) -> None:
    """One step: control, trips, rebalancing and flows, and after the last the termination."""
    size = _group_size(model)
    for start in range(first, end, size):
        stop = min(start + size, end)
        for at in range(start, stop):
            ledger = batch.ledgers[at]
            factor, ledger.unsettled = shed_buses(control, row(batch.powers, at), actions[at])
            ledger.scale *= factor
        _settle_group(model, batch, start, stop, work)

        for at in range(start, stop):
            power, ledger = row(batch.powers, at), batch.ledgers[at]
            ledger.lost_to_control += _latest_loss(ledger)
            draws = Draws(noise, at, keys[at], step)
            ledger.unsettled = trip_lines(model.network, power, draws, ledger.scale, work)
        _settle_group(model, batch, start, stop, work)

        for at in range(start, stop):
            power, ledger = row(batch.powers, at), batch.ledgers[at]
            ledger.lost_to_islanding += _latest_loss(ledger)
            if step == model.horizon - 1:
                draws = Draws(noise, at, keys[at], model.horizon)
                ledger.scale, ledger.served = terminate(
                    model, power, draws, ledger.scale, ledger.served, work
                )
                ledger.lost_to_termination = _latest_loss(ledger)
            _show(model, noise, batch, at, step, output)


@inline
def _group_size(model: Model) -> int:
    return LANES * max(1, GROUP_LINES // (LANES * len(model.network.limit)))


@inline
def _latest_loss(ledger: Any) -> float:
    before, ledger.before = ledger.before, ledger.scale * ledger.served
    return before - ledger.before


@inner
def _settle_group(model: Model, batch: Batch, start: int, stop: int, work: Work) -> None:
    """Settle the episodes that need it, LANES at a time. A few alone are quicker one by one."""
    chosen, at = work.lines, start
    while at < stop:
        count = 0
        while at < stop and count < LANES:
            chosen[count] = at
            count += batch.ledgers[at].unsettled
            at += 1
        in_lanes = count >= LANES // 2
        if in_lanes:
            for lane in range(count, LANES):
                chosen[lane] = chosen[0]
            settle_lanes(model.network, batch.powers, chosen, work)
        for lane in range(count):
            ledger = batch.ledgers[chosen[lane]]
            if in_lanes:
                ledger.served, ledger.islands = lane_totals(work, lane)
            else:
                power = row(batch.powers, chosen[lane])
                ledger.served, ledger.islands = settle(model.network, power, work)


@inner
def _show(model: Model, noise: Noise, batch: Batch, at: int, step: int, output: Output) -> None:
    power, ledger = row(batch.powers, at), batch.ledgers[at]
    observation, tripped = output.observation[at], output.tripped[at]
    if output.kind == FLAT:
        observe_lines(model.network, power, ledger.scale, observation)
    elif output.kind == SUMMARY:
        summarise_lines(model.network, power, ledger.scale, noise.bound, observation)
    observation[-2] = ledger.scale * ledger.served / model.demand
    observation[-1] = model.horizon - 1 - step
    for line in range(len(tripped)):
        tripped[line] = power.tripped_at[line] == step
