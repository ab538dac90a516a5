"""A beam search over sequences of the operator's actions, on a sample of the noise.

A *node* is a sequence of actions, with the state that it leads to in each realization of the
sample. Each level of the search tries every action after every node, and keeps the `width` best.
Before the last step a node is ranked by the mean, over the realizations, of

    served demand / max(1, highest loading / safe loading),

which is what would be kept if all load were now scaled down until the grid is safe. After the last
step it is ranked by its mean yield.

Most actions are plainly bad. So all are tried on a few realizations, and only the better ones on
more (successive halving). The search plays episodes, so it works under any rules. Under the paper's
rules, the first round instead tries all of a state's actions at once, which is quicker.
"""

import numpy as np

from baselines._search.supervision import Deadline
from cascade_env import State
from cascade_env._engine import ActionScreen, Cascade, Episodes, GridState, chunks
from cascade_env._support import Floats, Ints

FIRST_REALIZATIONS = 2
GROWTH = 4  # each round has this many times the realizations, and this many times fewer candidates
SPARE = 2  # the last round has this many candidates for each place, as many are duplicates
DIGITS = 11  # nodes whose ranks agree to this many digits are taken to be the same


class Beam:
    """One search from one state. `steps` counts the steps that it has simulated."""

    def __init__(self, cascade: Cascade, width: int, keys: Ints, safe_loading: float) -> None:
        self._cascade, self._width, self._keys = cascade, width, keys
        self._safe_loading, self._control = safe_loading, cascade.control("operator")
        self.steps, self._screen = 0, None
        if cascade.is_linear:
            self._screen = ActionScreen(cascade), cascade.noise_table(keys[:FIRST_REALIZATIONS])

    def first_action(self, state: State, deadline: Deadline) -> int:
        """That of the best node on the deepest level that the time allows."""
        size = len(self._keys)
        nodes = Episodes(self._cascade, size)  # `size` rows for each node
        nodes.resume(self._keys, None, [state])
        first_actions = np.zeros(1, int)
        levels = state.steps_left if self._width > 1 else 1  # one node has one first action
        for level in range(levels):
            masks = nodes.operator_masks().reshape(len(first_actions), size, -1).any(axis=1)
            parents, actions = np.nonzero(masks)
            best = self._best(nodes, parents, actions, deadline)
            if level and not deadline.left:
                break
            first_actions = first_actions[parents[best]] if level else actions[best]
            if level + 1 < levels:
                nodes = self._played(nodes, parents[best], actions[best], np.arange(size))
        return int(first_actions[0])

    def _best(self, nodes: Episodes, parents: Ints, actions: Ints, deadline: Deadline) -> Ints:
        """Which candidates go on, the best first. Of equal ones, the earlier action is first."""
        size, ends = len(self._keys), [0, min(FIRST_REALIZATIONS, len(self._keys))]
        while ends[-1] < size:
            ends.append(min(GROWTH * ends[-1], size))
        alive, totals = np.arange(len(actions)), np.zeros(len(actions))
        for number in range(1, len(ends)):
            realizations = np.arange(ends[number - 1], ends[number])
            rank = self._screened if number == 1 and self._can_screen(nodes) else self._ranks
            ranks = rank(nodes, parents[alive], actions[alive], realizations, deadline)
            self.steps += len(ranks) * len(realizations)
            if len(ranks) < len(alive) and number > 1:
                break  # out of time, so the round before decides
            alive = alive[: len(ranks)]
            totals[alive] += ranks
            alive = alive[np.lexsort((alive, -totals[alive].round(DIGITS)))]
            if rounds_left := len(ends) - 1 - number:
                alive = alive[: SPARE * self._width * GROWTH**rounds_left]
        is_new = np.diff(totals[alive].round(DIGITS), prepend=np.inf) != 0
        return alive[is_new][: self._width]

    def _can_screen(self, nodes: Episodes) -> bool:
        is_last = nodes.step == self._cascade.steps - 1
        return bool(self._screen) and not (is_last and self._cascade.termination == "per_island")

    def _screened(
        self, nodes: Episodes, parents: Ints, actions: Ints, realizations: Ints, deadline: Deadline
    ) -> Floats:
        """As `_ranks`, for candidates in the order of their parents."""
        assert self._screen is not None
        assert nodes.step is not None
        (screen, noise), step, ranks = self._screen, nodes.step, list[Floats]()
        for parent, own in enumerate(np.split(actions, np.flatnonzero(np.diff(parents)) + 1)):
            if ranks and not deadline.left:
                break
            total = np.zeros(screen.actions)
            for at in realizations:
                row = parent * len(self._keys) + at
                state = GridState(*(array[row] for array in nodes.batch.grid_states))
                if step == self._cascade.steps - 1:
                    total += screen.as_last_step(state, noise[at, step], noise[at, -1])
                else:
                    served, worst = screen(state, noise[at, step])
                    total += served / np.maximum(worst / self._safe_loading, 1)
            ranks.append(total[own] / self._cascade.model.demand)
        return np.concatenate(ranks)

    def _ranks(
        self, nodes: Episodes, parents: Ints, actions: Ints, realizations: Ints, deadline: Deadline
    ) -> Floats:
        """Summed over the realizations. If time runs out, only the first candidates get one."""
        episodes = chunks(self._cascade, len(actions) * len(realizations))[0].stop
        size, ranks = max(episodes // len(realizations), 1), list[Floats]()
        for first in range(0, len(actions), size):
            if ranks and not deadline.left:
                break
            chosen = slice(first, first + size)
            played = self._played(nodes, parents[chosen], actions[chosen], realizations)
            values = played.yields()
            if not played.ended:
                values /= np.maximum(played.loadings().max(axis=1) / self._safe_loading, 1)
            ranks.append(values.reshape(-1, len(realizations)).sum(axis=1))
        return np.concatenate(ranks)

    def _played(
        self, nodes: Episodes, parents: Ints, actions: Ints, realizations: Ints
    ) -> Episodes:
        played = nodes.branch((parents[:, None] * len(self._keys) + realizations).ravel())
        played.advance(actions.repeat(len(realizations))[:, None], self._control)
        return played
