"""The agent's own model of a cascade: the paper's rules, with two-point noise."""

from typing import NamedTuple

import numpy as np

from agents._general.kernels import (
    ACTION_FEATURES,
    CANDIDATE,
    HIGHEST,
    MOST_CANDIDATES,
    STATE_FEATURES,
    Candidates,
    ScaledStates,
    list_candidates,
    simulate,
)
from cascade_env._engine import Cascade, GridState, direct, rulebook
from cascade_env._support import Floats, Ints

MOST_BITS = 3  # a candidate has at most 2 to this many outcomes

_simulate, _list_candidates = direct(simulate), direct(list_candidates)


class Outcomes(NamedTuple):
    candidate: Ints  # the index of its candidate
    number: Ints
    chance: Floats


def outcomes_of(candidates: Candidates, chosen: Ints) -> Outcomes:
    records = candidates.records[chosen]
    counts = 1 << np.minimum(records["risky"] - records["certain"], MOST_BITS)
    ends = counts.cumsum()
    numbers = np.arange(ends[-1]) - (ends - counts).repeat(counts)
    return Outcomes(chosen.repeat(counts), numbers, 1 / counts.repeat(counts))


class CandidateModel:
    """It draws no random numbers, so it cannot know an episode's noise. Each thread needs one."""

    def __init__(self, cascade: Cascade) -> None:
        table = np.zeros((2, 1, cascade.grid.n_lines))
        table[HIGHEST] = cascade.noise.bound
        self.cascade, self._noise = cascade, cascade.sampler.trusted(table)
        self._work = cascade.new_work(rulebook.LANES)
        self._scratch_states = cascade.new_states(rulebook.LANES)

    def states(self, grid_states: GridState) -> ScaledStates:
        """Solve these grid states at scale 1, and find their features."""
        rows = np.arange(len(grid_states.flow))
        records = np.zeros(len(rows), CANDIDATE)
        records["state"], records["scale"] = rows, 1.0
        no_shedding = Candidates(records, np.zeros((0, 0), np.float32), np.zeros((0, 0), np.int64))
        return self.simulate(grid_states, no_shedding, rows, rows, "grid_states", "features")

    def candidates(self, states: ScaledStates) -> Candidates:
        size = len(states.scales)
        candidates = Candidates(
            np.empty(size * MOST_CANDIDATES, CANDIDATE),
            np.empty((size * MOST_CANDIDATES, ACTION_FEATURES), np.float32),
            np.empty((size, self.cascade.grid.n_lines), np.int64),
        )
        end = _list_candidates(self.cascade.model, self._noise, states, candidates, self._work)
        return Candidates(candidates.records[:end], candidates.features[:end], candidates.lines)

    def simulate(
        self,
        grid_states: GridState,
        candidates: Candidates,
        taken: Ints,
        numbers: Ints,
        *wanted: str,
    ) -> ScaledStates:
        """The states after these outcomes of the `taken` candidates.

        `wanted` names the optional parts to fill: "grid_states", "features" or "final".
        """
        size = len(taken)
        after = ScaledStates(
            self.cascade.new_states(size) if "grid_states" in wanted else self._scratch_states,
            np.empty(size),
            np.empty(size),
            np.empty(size * ("final" in wanted)),
            np.empty((size * ("features" in wanted), STATE_FEATURES), np.float32),
        )
        _simulate(
            self.cascade.model,
            self._noise,
            grid_states,
            candidates,
            taken,
            numbers,
            after,
            self._work,
        )
        return after
