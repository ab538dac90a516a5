"""The values of states under the best policy, on the whole tree of outcomes or a sampled one."""

from functools import cache
from typing import NamedTuple

import numpy as np

from baselines._search.margins import MARGINS, NO_MARGIN, NO_THRESHOLD, THRESHOLD_STEP
from baselines._search.nodes import Node, first_node
from baselines._search.outcome_kernels import DRAWN, LinesAtRisk, NoiseModel
from baselines._search.policy_kernels import ENTRY, FRAME, Memory, Query, find_value
from baselines._search.supervision import raise_if
from cascade_env import Grid, Problem
from cascade_env._engine import Cascade, cascade_of
from cascade_env._support import Bools, Ints, require_memory, whole_number

FIRST_ENTRIES, MOST_ENTRIES, GROWTH = 1 << 14, 1 << 22, 4  # of the table, at 48 bytes each
JUST_UNDER = 1e-9  # a threshold this far under a value is sure to be beaten
ALL = 1 << 30  # as `most_by_chance`, no limit
# They define the finite field with 2^n elements, by n.
PRIMITIVE_POLYNOMIALS = {1: 0b11, 2: 0b111, 3: 0b1011, 4: 0b10011, 5: 0b100101, 6: 0b1000011}


class ActionSet(NamedTuple):
    """The candidate actions that a policy may pick from."""

    margin: float  # under each critical point
    most_by_chance: int = ALL  # lines left to chance; a limit needs the widest margin

    @property
    def set_rank(self) -> int:
        """A set contains every set of lower rank, so its values are upper bounds on theirs."""
        return self.most_by_chance + (*MARGINS, NO_MARGIN).index(self.margin)


ALL_ACTIONS = ActionSet(NO_MARGIN)


class Solution(NamedTuple):
    value: float  # an upper bound, unless exact
    is_exact: bool
    action: float  # the best next scale, if exact


class BellmanSolver:
    """Finds the values of one cascade's states, and keeps them in a transposition table.

    With `draws`, a power of two, it solves a sampled tree in which an action has at most that many
    outcomes. The key of the root node seeds the sampling. Without `draws`, it lists all outcomes,
    and the noise must be two-point.
    """

    def __init__(self, cascade: Cascade, draws: int = 0) -> None:
        self.cascade, lines, depth = cascade, cascade.grid.n_lines, cascade.steps + 1
        self._noise_model = _noise_model(cascade, draws)
        require_memory("the search", depth * (cascade.episode_bytes + 8 * (draws + 5) * lines))
        self._memory = Memory(
            frames=np.zeros(depth, FRAME),
            grid_states=cascade.new_states(depth),
            at_risk=LinesAtRisk(
                lines=np.zeros((depth, lines), np.int64),
                hashes=np.zeros((depth, lines), np.uint64),
                points=np.zeros((depth, DRAWN + draws, lines)),
                by_chance=np.zeros((depth, lines), np.int64),
            ),
            table=np.zeros(FIRST_ENTRIES, ENTRY),
            free_entries=np.full(1, FIRST_ENTRIES // 2),
            work=cascade.new_work(),
            stop=np.zeros(1, np.bool_),
        )

    def use_pool(self, keys: Ints) -> None:
        """Draw noise that is not two-point from the noise of the episodes with these keys."""
        if not self._noise_model.is_two_point:
            noise = self.cascade.sampler.trusted(self.cascade.sampler.table(keys))
            self._noise_model = self._noise_model._replace(noise=noise)

    def solve(
        self,
        node: Node,
        action_set: ActionSet,
        stop: Bools,
        threshold: float = NO_THRESHOLD,
        most: float = 1.0,
        *,
        keeps_scale: bool = False,
    ) -> Solution:
        """The node's value, or an upper bound on it of at most `threshold`.

        A known upper bound, `most`, makes it quicker. With `keeps_scale`, the first λ must be 1.
        """
        if not node.scale * node.served > 0:
            return Solution(0.0, True, node.scale)
        memory, model = self._memory, self.cascade.model
        steps_left = whole_number("the steps left", node.steps_left, 1, self.cascade.steps)
        for stored, array in zip(memory.grid_states, node.grid_state, strict=True):
            stored[0] = array
        first = memory.frames[0]
        first["key"], first["step"] = node.key, model.horizon - steps_left
        first["scale"], first["served"] = node.scale, node.served
        first["threshold"] = max(min(most, node.scale * node.served) - THRESHOLD_STEP, threshold)
        noise_model = self._noise_model._replace(
            most_listed=min(self._noise_model.most_listed, action_set.most_by_chance)
        )
        query = Query(float(threshold), action_set.margin, action_set.set_rank, keeps_scale)
        while True:
            found = find_value(model, noise_model, query, self._memory._replace(stop=stop))
            raise_if(stop)
            if memory.free_entries[0] > 0:
                return Solution(*found, float(first["best_action"]))
            self._grow()

    def best_action(
        self, node: Node, action_set: ActionSet, stop: Bools, value: float | None = None
    ) -> float:
        """The best next scale. Of equal ones it is the highest, whatever the table holds."""
        value = self.solve(node, action_set, stop).value if value is None else value
        return self.solve(node, action_set, stop, value - JUST_UNDER, value).action

    def _grow(self) -> None:
        """The table starts small, for speed. At its full size, new entries replace old ones."""
        old, size = self._memory.table, min(GROWTH * len(self._memory.table), MOST_ENTRIES)
        table, kept = np.zeros(size, ENTRY), old[old["key"] != 0]
        table[kept["key"] & np.uint64(size - 1)] = kept
        self._memory = self._memory._replace(table=table)
        self._memory.free_entries[0] = size // 2 - len(kept) if size < MOST_ENTRIES else 1 << 62


def _noise_model(cascade: Cascade, draws: int) -> NoiseModel:
    chance = cascade.sampler.two_point_chance
    noise = cascade.sampler.extremes(chance or 0.0)
    if chance is None:
        return NoiseModel(noise, False, 0.0, 0, _design(draws))
    listed = draws.bit_length() - 1 if draws else ALL
    return NoiseModel(noise, True, chance, listed, _design(draws))


@cache
def _design(draws: int) -> Ints:
    """An orthogonal array for stratified sampling, in fractions of 2^64.

    Each column is spread evenly, and any two columns are independent. Row r of column c is the
    product of r and x^c in the finite field with `draws` elements.
    """
    bits = draws.bit_length() - 1
    if draws < 2:
        return np.zeros((draws, 1), np.uint64)
    columns = [np.arange(draws)]
    for _ in range(draws - 2):
        doubled = 2 * columns[-1]
        columns.append(np.where(doubled < draws, doubled, doubled ^ PRIMITIVE_POLYNOMIALS[bits]))
    return np.column_stack(columns).astype(np.uint64) << np.uint64(64 - bits)


@cache
def compile_values() -> None:
    """Compile or load the kernel now, so that no time limit is spent on it."""
    cascade = cascade_of(Problem(Grid([0], [1], [1], [2], [1, 0], [0, 1]), [], 2))
    BellmanSolver(cascade).solve(first_node(cascade), ALL_ACTIONS, np.zeros(1, np.bool_))
