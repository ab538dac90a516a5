"""The search that the networks guide: a beam over a tree of actions and outcomes of the noise.

In each state that is expanded, the policy network proposes a few actions, whose outcomes are
simulated and valued by the value network. Of all these actions on one level of the tree, the most
promising have their outcomes expanded in turn, up to `width` states. An action is promising if its
state is likely to be reached, and if it and the actions before it lose little against the best in
their states. Values are then backed up: the mean over outcomes, and the maximum over actions.

Unlike a fixed sequence of actions, this tree reacts to each outcome, as the agent later will.
"""

from typing import NamedTuple

import numpy as np

from agents._operator.model import OperatorModel, rows_of
from agents._operator.network import ALONE, SEARCHING, Graph, OperatorNetwork, column
from cascade_env._engine import GridState
from cascade_env._support import Floats, Ints

FIRST_ACTIONS, LATER_ACTIONS = 48, 24  # proposed in the first state, and in each later one
FIRST_OUTCOMES, LATER_OUTCOMES = 8, 4  # the most for one action
FINAL_OUTCOMES = 32  # in its place, if the first state is also the last
SCREENED = 16  # more actions in the first state, from a simulation of all
RARITY = 0.01  # yield that a state's promise loses when its probability is divided by e
FEATURE_BYTES = 30_000_000
SEED = 0  # of the sample of outcomes, so that a state always gets the same action


class Level(NamedTuple):
    """The actions that were tried in the states of one level, and their outcomes."""

    state: Ints  # of each action, in order
    action: Ints
    pair: Ints  # the action of each outcome, in order
    weight: Floats  # of each outcome
    value: Floats  # of each outcome
    child: Ints  # each outcome's state on the next level, or -1

    def action_values(self) -> Floats:
        return np.bincount(self.pair, self.weight * self.value).astype(float)

    def state_values(self) -> Floats:
        firsts = self.state.searchsorted(np.arange(self.state[-1] + 1))
        return np.maximum.reduceat(self.action_values(), firsts)


class Lookahead:
    """For one grid and one thread."""

    def __init__(self, network: OperatorNetwork, model: OperatorModel, graph: Graph) -> None:
        self._network, self._model, self._graph = network, model, graph

    def logits(self, root: GridState, steps_left: int) -> Floats:
        """Of the policy network that plays alone."""
        return self._scores(root, column(ALONE, steps_left))[0].astype(float)

    def action_values(self, root: GridState, steps_left: int, width: int) -> Floats:
        """The expected yield after each action that is tried."""
        rng, levels = np.random.default_rng(SEED), list[Level]()
        states, promise = root, np.zeros(1)
        for left in range(steps_left, 0, -1):
            rows, actions = self._proposals(states, left, len(levels))
            most = LATER_OUTCOMES if levels else FIRST_OUTCOMES if left > 1 else FINAL_OUTCOMES
            outcomes = self._model.outcomes(states, rows, actions, most, rng)
            values, child = self._values(outcomes.states, left - 1), np.full(len(outcomes.pair), -1)
            levels.append(level := Level(rows, actions, *outcomes[:2], values, child))
            if left > 1:
                regret = level.state_values()[rows] - level.action_values()
                promise = (promise[rows] - regret)[level.pair] + RARITY * np.log(level.weight)
                expanded = _expand(level, outcomes.key, promise, width)
                states, promise = rows_of(outcomes.states, expanded), promise[expanded]
        for level, following in zip(levels[-2::-1], levels[:0:-1], strict=True):
            is_expanded = level.child >= 0
            level.value[is_expanded] = following.state_values()[level.child[is_expanded]]
        values = np.full(self._model.actions, -np.inf)
        values[levels[0].action] = levels[0].action_values().round(12)
        return values

    def _proposals(self, states: GridState, steps_left: int, depth: int) -> tuple[Ints, Ints]:
        """The rows of the states, and their actions."""
        scores = self._scores(states, column(SEARCHING, steps_left))
        is_proposed, is_allowed = np.zeros(scores.shape, bool), scores > -np.inf
        _mark_largest(is_proposed, scores, LATER_ACTIONS if depth else FIRST_ACTIONS)
        if not depth:
            screened = np.where(is_allowed, self._model.screened(states), -1)
            _mark_largest(is_proposed, screened, SCREENED)
        is_proposed[:, 0] = True
        rows, actions = np.nonzero(is_proposed & is_allowed)
        return rows, actions

    def _scores(self, states: GridState, output: int) -> Floats:
        model, parts = self._model, []
        size = max(FEATURE_BYTES // (500 * model.actions), 1)
        for first in range(0, len(states.flow), size):
            features = model.describe(rows_of(states, slice(first, first + size)), in_full=True)
            parts.append(self._network.scores(self._graph, features)[..., output].T)
        return np.where(model.masks(states), np.vstack(parts), -np.inf)

    def _values(self, states: GridState, steps_left: int) -> Floats:
        if not steps_left:
            return self._model.final_yields(states)
        shares = self._network.values(self._model.describe(states).state)
        return self._model.served(states) * shares[:, column(SEARCHING, steps_left)].clip(0, 1)


def _mark_largest(marks: np.ndarray, values: Floats, count: int) -> None:
    count = min(count, values.shape[1])
    np.put_along_axis(marks, values.argpartition(-count, axis=1)[:, -count:], True, axis=1)


def _expand(level: Level, keys: Ints, promise: Floats, width: int) -> Ints:
    """Choose `width` distinct outcomes, and set `child` for them and for all that equal them."""
    order = np.argsort(-promise, kind="stable")
    distinct, firsts = np.unique(keys[order], return_index=True)
    places = np.sort(firsts)[:width]
    child = np.full(len(distinct), -1)
    child[distinct.searchsorted(keys[order[places]])] = np.arange(len(places))
    level.child[:] = child[distinct.searchsorted(keys)]
    return order[places]
