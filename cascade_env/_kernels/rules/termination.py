"""The termination: at step T, load is shed until no line is stressed past what is allowed.

Demand is divided by

    ψ = max(1, max over the lines of stress * |flow| / (allowed * limit)).

With the noise bound b, the rule "noisy" has stress 1 + ε and allows 1 - b. The rules "worst_case"
and "per_island" have stress 1 + b and allow 1, and the latter has a ψ for each island.
"""

from typing import Any

import numpy as np

from cascade_env._jit.decorators import inline, inner
from cascade_env._kernels.arrays import GridState, Network, Workspace
from cascade_env._kernels.noise import BOUND_TOLERANCE, Draws, epsilon
from cascade_env._kernels.rules.model import Model
from cascade_env._kernels.rules.trips import LIMIT_TOLERANCE

TERMINATIONS = ("noisy", "worst_case", "per_island", "none")
NOISY, WORST_CASE, PER_ISLAND, NO_TERMINATION = range(4)


@inline
def _stress(model: Model, draws: Draws, line: int) -> float:
    return 1.0 + (epsilon(draws, line) if model.termination == NOISY else draws.noise.bound)


@inline
def _allowed(model: Model, bound: float) -> float:
    return 1.0 - bound if model.termination == NOISY else 1.0


def stress_over_allowed(termination: int, bound: float, epsilon: Any) -> Any:
    """For Python: what multiplies each loading in ψ. With "per_island", ψ is that of an island."""
    if termination == NOISY:
        return (1.0 + epsilon) / (1.0 - bound)
    return 0.0 if termination == NO_TERMINATION else 1.0 + bound


@inner
def terminate(
    model: Model, state: GridState, draws: Draws, scale: float, served: float, work: Workspace
) -> tuple[float, float]:
    """Divide demand by ψ. Return the new `scale`, and the MW `served` at scale 1."""
    network, bound = model.network, draws.noise.bound
    if model.termination == NO_TERMINATION:
        return scale, served
    if model.termination == PER_ISLAND:
        return scale, _terminate_islands(network, state, scale * _stress(model, draws, 0), work)
    worst = harmless = _allowed(model, bound) / scale  # up to this stressed loading, ψ is 1
    most_stress = (1.0 + bound) * (1.0 + BOUND_TOLERANCE)
    for line in range(len(state.flow)):
        flow, limit = abs(state.flow[line]), network.limit[line]
        if most_stress * flow > worst * limit:  # else its ε need not be drawn
            worst = max(worst, _stress(model, draws, line) * flow / limit)
    if worst == harmless:
        return scale, served
    return min(scale, _allowed(model, bound) / worst), served


@inline
def _terminate_islands(network: Network, state: GridState, stress: float, work: Workspace) -> float:
    psi = work.numbers[0, : len(state.island)]  # by the island's root
    for bus in range(len(psi)):
        psi[bus] = 1.0
    for line in range(len(state.flow)):
        root = state.island[network.from_bus[line]]
        psi[root] = max(psi[root], stress * abs(state.flow[line]) / network.limit[line])
    for line in range(len(state.flow)):
        state.flow[line] /= psi[state.island[network.from_bus[line]]]
    served = 0.0
    for bus in range(len(psi) - 1, -1, -1):
        state.supply[bus] /= psi[state.island[bus]]
        state.demand[bus] /= psi[state.island[bus]]
        served += state.demand[bus]
    return served


@inline
def final_scale_bound(model: Model, draws: Draws, line: int, loading: float) -> float:
    """An upper bound on the scale after `terminate`, from one line's loading at scale 1."""
    if model.termination >= PER_ISLAND:
        return np.inf
    room = (1.0 + LIMIT_TOLERANCE) / loading
    return room * _allowed(model, draws.noise.bound) / _stress(model, draws, line)


@inner
def mean_noisy_scale(
    model: Model, state: GridState, bound: float, chance: float, scale: float, work: Workspace
) -> tuple[float, float]:
    """The mean scale after "noisy" termination under two-point noise, and the highest possible.

    Each line's ε is `bound` with probability `chance`, and otherwise 0. Sort the lines by their
    loading. The k-th decides ψ if it is the first whose ε is `bound`, which has the probability
    chance * (1 - chance)^(k - 1). So the mean needs no list of the outcomes.
    """
    limit, loadings, allowed = model.network.limit, work.numbers[0], _allowed(model, bound)
    unstressed = harmless = allowed / scale
    for line in range(len(limit)):
        loadings[line] = abs(state.flow[line]) / limit[line]
    for line in range(len(limit)):
        unstressed = max(unstressed, loadings[line])
    count = 0
    for line in range(len(limit)):
        stressed = (1.0 + bound) * loadings[line]
        if stressed > unstressed:  # an insertion sort, over the loadings that have been read
            at = count
            while at and loadings[at - 1] < stressed:
                loadings[at] = loadings[at - 1]
                at -= 1
            loadings[at] = stressed
            count += 1
    mean, none_yet = 0.0, 1.0
    for at in range(count):
        mean += none_yet * chance * allowed / loadings[at]
        none_yet *= 1.0 - chance
    highest = scale if unstressed == harmless else allowed / unstressed
    return mean + none_yet * highest, highest
