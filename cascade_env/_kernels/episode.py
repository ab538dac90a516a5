"""Episodes: the rules in their order, for one episode and for batches."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cascade_env._arrays import Floats, Ints
from cascade_env._kernels.flow import Power, Work, copy_power, row, settle
from cascade_env._kernels.jit import inline, inner, kernel
from cascade_env._kernels.noise import Draws, Noise
from cascade_env._kernels.observe import FLAT, SUMMARY, Output, observe_lines, summarise_lines
from cascade_env._kernels.rules import Control, Model, shed_buses, terminate, trip_lines

NO_LINE = -1  # pads outages of different sizes
LEDGER = np.dtype(
    [
        ("scale", "f8"),  # the product of the λ so far
        ("served", "f8"),  # MW at scale 1
        ("islands", "i8"),
        ("lost_to_control", "f8"),  # MW, like the next two
        ("lost_to_islanding", "f8"),
        ("lost_to_termination", "f8"),
    ]
)


class Batch(NamedTuple):
    """The states of several episodes."""

    powers: Power
    ledgers: NDArray[np.void]  # (episodes,) of LEDGER


class Origin(NamedTuple):
    """Where episodes begin."""

    power: Power
    served: float
    islands: int


@inner
def begin(
    model: Model, origin: Origin, outage: Ints, power: Power, ledger: Any, work: Work
) -> None:
    """Copy the origin. With lines in `outage`, even NO_LINE, remove them and solve."""
    copy_power(origin.power, power)
    ledger.served, ledger.islands = origin.served, origin.islands
    for line in outage:
        if line != NO_LINE:
            power.tripped_at[line] = 0
    if len(outage):
        ledger.served, ledger.islands = settle(model.network, power, work)
    ledger.scale = 1.0
    ledger.lost_to_islanding = max(model.demand - ledger.served, 0.0)
    ledger.lost_to_control = ledger.lost_to_termination = 0.0


@inner
def advance(
    model: Model,
    control: Control,
    action: Floats,
    draws: Draws,
    power: Power,
    ledger: Any,
    work: Work,
) -> None:
    """One step: control, trips, rebalancing and flows, and after the last the termination."""
    before = ledger.scale * ledger.served
    factor, uneven = shed_buses(control, power, action)
    ledger.scale *= factor
    if uneven:
        ledger.served, ledger.islands = settle(model.network, power, work)
    controlled = ledger.scale * ledger.served
    ledger.lost_to_control += before - controlled

    if trip_lines(model.network, power, draws, ledger.scale):
        ledger.served, ledger.islands = settle(model.network, power, work)
    left = ledger.scale * ledger.served
    ledger.lost_to_islanding += controlled - left

    if draws.step == model.horizon - 1:
        last = Draws(draws.noise, draws.episode, draws.key, model.horizon)
        ledger.scale, ledger.served = terminate(
            model, power, last, ledger.scale, ledger.served, work
        )
        ledger.lost_to_termination = left - ledger.scale * ledger.served


@inline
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
    for at in range(first, end):
        begin(model, origin, outages[at], row(batch.powers, at), batch.ledgers[at], work)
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
    for at in range(first, end):
        draws = Draws(noise, at, keys[at], step)
        advance(model, control, actions[at], draws, row(batch.powers, at), batch.ledgers[at], work)
        _show(model, noise, batch, at, step, output)


@kernel
def play_plan(
    model: Model,
    noise: Noise,
    keys: Ints,
    origin: Origin,
    outages: Ints,
    control: Control,
    actions: Floats,
    scratch: Batch,
    yields: Floats,
    work: Work,
    first: int,
    end: int,
) -> None:
    """Whole episodes under fixed `actions`, one row a step, all in one scratch state."""
    power, ledger = row(scratch.powers, 0), scratch.ledgers[0]
    for at in range(first, end):
        begin(model, origin, outages[at], power, ledger, work)
        for step in range(1, model.horizon):
            draws = Draws(noise, at, keys[at], step)
            advance(model, control, actions[step - 1], draws, power, ledger, work)
        yields[at] = ledger.scale * ledger.served / model.demand
