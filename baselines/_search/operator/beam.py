"""A beam search over sequences of the operator's actions, on a sample of the noise.

A *node* is a sequence of actions, with the state that it leads to in each realization of the
sample. Each level of the search tries every action after every node, and keeps the `width` best.
Before the last step a node is ranked by the mean, over the realizations, of

    served demand / max(1, highest loading / safe loading),

which is what would be kept if all load were now scaled down until the grid is safe. After the last
step it is ranked by its mean yield.

Most actions are plainly bad. So all are tried on a few realizations, and only the better ones on
more (successive halving). The states of a large sample are not kept, but played again when needed.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from baselines._search.supervision import Deadline, Stopped
from cascade_env import Simulator, State, States
from cascade_env._engine import Trait, cascade_of, chunks
from cascade_env._support import Bools, Floats, Ints, require_memory

FIRST_REALIZATIONS = 2
GROWTH = 4  # each round has this many times the realizations, and this many times fewer candidates
SPARE = 2  # the last round has this many candidates for each place, as many are duplicates
DIGITS = 11  # nodes whose ranks agree to this many digits are taken to be the same
CHUNK_SECONDS = 0.1  # under a time limit, chunks of states start small and grow up to about this
FIRST_CHUNK = 8


class Beam:
    """One search from one state. `steps` counts the steps that it has tried."""

    def __init__(
        self, simulator: Simulator, width: int, seeds: Ints, safe_loading: float, deadline: Deadline
    ) -> None:
        self._simulator, self._width, self._seeds = simulator, width, seeds
        self._safe_loading, self._deadline, self.steps = safe_loading, deadline, 0
        self._cascade = cascade_of(simulator.problem)
        self._most_rows = chunks(self._cascade, 1 << 20)[0].stop
        self._chunk = self._most_rows if deadline.limit == np.inf else FIRST_CHUNK

    def action_values(self, state: State) -> Floats:
        """The best rank after each first action, on the deepest level that the time allows."""
        root = self._simulator.resume(state)
        masks = self._simulator.action_masks(root)
        values = np.full(masks.size, -np.inf)
        tries = self._width * (masks.size + SPARE * GROWTH * len(self._seeds))
        require_memory(f"a beam of {self._width:,} with {len(self._seeds):,} samples", 64 * tries)
        # A node's states follow from the kept ones of its ancestor, by the end of its sequence.
        self._kept, self._kept_level, self._ancestors = root, 0, np.zeros(1, int)
        self._sequences = np.zeros((1, 0), int)
        levels = state.steps_left if self._width > 1 else 1  # one node has one first action
        with suppress(Stopped):
            for level in range(levels):
                self._is_last = level == state.steps_left - 1
                parents, actions = np.nonzero(self._masks() if level else masks)
                order, ranks = self._ranked(parents, actions)
                if level and not self._deadline.left:
                    break
                sequences = np.column_stack((self._sequences[parents[order]], actions[order]))
                values = _best_of_each(sequences[:, 0], ranks / self._realizations, len(values))
                best = np.flatnonzero(np.diff(ranks, prepend=np.inf))[: self._width]
                self._sequences = sequences[best]
                self._ancestors = self._ancestors[parents[order[best]]]
        return values

    def _masks(self) -> Bools:
        """For each node, the actions that change anything in any realization."""
        size, masks = len(self._seeds), None
        for rows in self._chunks(len(self._sequences) * size):
            nodes, realizations = np.divmod(rows, size)
            states = self._states(nodes, realizations)
            own = self._simulator.action_masks(states)
            if masks is None:
                masks = np.zeros((len(self._sequences), own.shape[1]), np.bool_)
            firsts = np.flatnonzero(np.diff(nodes, prepend=-1))
            masks[nodes[firsts]] |= np.logical_or.reduceat(own, firsts)
        if masks is None or not self._deadline.left:
            raise Stopped
        if len(states) == len(masks) * size:
            self._kept, self._kept_level = states, self._sequences.shape[1]
            self._ancestors = np.arange(len(masks))
        return masks

    def _ranked(self, parents: Ints, actions: Ints) -> tuple[Ints, Floats]:
        """The candidates of the last round, the best first, and the sums of their ranks."""
        size, ends = len(self._seeds), [0, min(FIRST_REALIZATIONS, len(self._seeds))]
        while ends[-1] < size:
            ends.append(min(GROWTH * ends[-1], size))
        alive, totals = np.arange(len(actions)), np.zeros(len(actions))
        for number in range(1, len(ends)):
            realizations = np.arange(ends[number - 1], ends[number])
            rank = self._expanded if number == 1 and self._expands_quickly else self._played
            ranks = rank(parents[alive], actions[alive], realizations)
            self.steps += len(ranks) * len(realizations)
            if len(ranks) < len(alive) and number > 1:
                break  # out of time, so the round before decides
            alive, self._realizations = alive[: len(ranks)], ends[number]
            totals[alive] += ranks
            alive = alive[np.lexsort((alive, -totals[alive].round(DIGITS)))]
            if rounds_left := len(ends) - 1 - number:
                alive = alive[: SPARE * self._width * GROWTH**rounds_left]
        return alive, totals[alive].round(DIGITS)

    @property
    def _expands_quickly(self) -> bool:
        by_island = self._is_last and self._cascade.termination == "per_island"
        return self._cascade.has(Trait.LINEAR) and not by_island

    def _expanded(self, parents: Ints, actions: Ints, realizations: Ints) -> Floats:
        """As `_played`, for candidates in the order of their parents."""
        size, ranks = len(realizations), list[Floats]()
        for nodes in self._chunks(parents[-1] + 1, len(actions) * size // (parents[-1] + 1)):
            states = self._states(nodes.repeat(size), np.tile(realizations, len(nodes)))
            seeds = np.tile(self._seeds[realizations], len(nodes))
            after = self._simulator.expand(states, seeds)
            values = self._ranks(after, seeds.repeat(len(after) // len(seeds)))
            own = slice(*parents.searchsorted([nodes[0], nodes[-1] + 1]))
            sums = values.reshape(len(nodes), size, -1).sum(axis=1)
            ranks.append(sums[parents[own] - nodes[0], actions[own]])
        return np.concatenate(ranks)

    def _played(self, parents: Ints, actions: Ints, realizations: Ints) -> Floats:
        """Summed over the realizations. If time runs out, only the first candidates get one."""
        size, ranks = len(realizations), np.full((len(actions), len(realizations)), np.nan)
        # After the first round, a realization's candidates go together, as they share its states.
        order: Any = "F" if realizations[0] else "C"
        for rows in self._chunks(len(actions) * size):
            candidates, own = np.unravel_index(rows, ranks.shape, order)
            states = self._states(parents[candidates], realizations[own])
            seeds = self._seeds[realizations[own]]
            after = self._simulator.step(states, actions[candidates], seeds)
            ranks[candidates, own] = self._ranks(after, seeds)
        sums = ranks.sum(axis=1)
        return sums[~np.isnan(sums)]

    def _ranks(self, states: States, seeds: Ints) -> Floats:
        if self._is_last:
            return self._simulator.finish(states, seeds)
        return states.served / np.maximum(states.max_loading / self._safe_loading, 1)

    def _states(self, nodes: Ints, realizations: Ints) -> States:
        size = len(self._seeds) if self._kept_level else 1  # the root is alike in all
        if self._kept_level == self._sequences.shape[1]:
            return self._kept[self._ancestors[nodes] * size + realizations % size]
        pairs, places = np.unique(nodes * len(self._seeds) + realizations, return_inverse=True)
        nodes, realizations = np.divmod(pairs, len(self._seeds))
        states = self._kept[self._ancestors[nodes] * size + realizations % size]
        for actions in self._sequences[nodes, self._kept_level :].T:
            states = self._simulator.step(states, actions, self._seeds[realizations])
        return states[places]

    def _chunks(self, count: int, steps_each: int = 1) -> Iterator[Ints]:
        """The numbers up to `count`, until the time is up. There is always a first chunk."""
        first = 0
        while first < count and (self._deadline.left or not first):
            size, started = max(self._chunk // steps_each, 1), self._deadline.elapsed
            yield np.arange(first, first := min(first + size, count))
            if self._deadline.limit < np.inf:
                growth = min(CHUNK_SECONDS / (self._deadline.elapsed - started + 1e-9), 2)
                self._chunk = min(max(int(growth * self._chunk), FIRST_CHUNK), self._most_rows)


def _best_of_each(actions: Ints, ranks: Floats, count: int) -> Floats:
    """From candidates with the best first. Of equal ones, that first one gets the highest value."""
    values = np.full(count, -np.inf)
    values[actions[::-1]] = ranks[::-1]
    values[actions[0]] = np.nextafter(ranks[0], np.inf)
    return values
