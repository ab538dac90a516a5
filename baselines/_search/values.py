"""The values of states under the best policy, on the whole tree of outcomes or a sampled one."""

from functools import cache
from typing import NamedTuple

import numpy as np

from baselines._search.margins import MARGINS, NO_MARGIN
from baselines._search.nodes import Node, first_node
from baselines._search.outcome_kernels import DRAWN, Odds, Risks
from baselines._search.policy_kernels import DESCENT, ENTRY, FRAME, Memory, Question, find_value
from baselines._search.supervision import raise_if
from cascade_env import Grid, NoNoise, Problem, TwoPointNoise
from cascade_env._engine import Cascade, cascade_of
from cascade_env._support import Bools, Ints, require_memory, whole_number

FIRST_ENTRIES, MOST_ENTRIES, GROWTH = 1 << 14, 1 << 22, 4  # of the cache, at 48 bytes each
NO_FLOOR = -1.0
JUST_UNDER = 1e-9  # a floor this far under a value is sure to be beaten
ALL = 1 << 30  # lines that may trip by chance
# Polynomials whose registers run through all their nonzero states, by the number of bits.
REGISTERS = {1: 0b11, 2: 0b111, 3: 0b1011, 4: 0b10011, 5: 0b100101, 6: 0b1000011}


class Choice(NamedTuple):
    """The moves that a policy picks from."""

    margin: float
    most_by_chance: int = ALL  # lines; only with the widest margin

    @property
    def freedom(self) -> int:
        return self.most_by_chance + (*MARGINS, NO_MARGIN).index(self.margin)


ANY_MOVE = Choice(NO_MARGIN)


class Answer(NamedTuple):
    value: float  # or a bound on it
    is_exact: bool
    move: float  # the best scale, if exact


def two_point_chance(cascade: Cascade) -> float | None:
    """The chance that ε is its bound and not 0, if those are all that it can be."""
    noise = cascade.noise
    if type(noise) is TwoPointNoise:
        return float(noise.probability)
    return 0.0 if type(noise) is NoNoise or noise.bound == 0 else None


class Values:
    """Answers questions about one cascade's states, and remembers what it learns.

    With `draws`, a power of two, a move has at most that many outcomes, which the key of the node
    that is asked about picks. Without, the noise must be two-point.
    """

    def __init__(self, cascade: Cascade, draws: int = 0) -> None:
        self.cascade, lines, depth = cascade, cascade.grid.n_lines, cascade.steps + 1
        self._odds = _odds(cascade, draws)
        require_memory("the search", depth * (cascade.episode_bytes + 8 * (draws + 5) * lines))
        self._memory = Memory(
            frames=np.zeros(depth, FRAME),
            grid_states=cascade.new_states(depth),
            risks=Risks(
                lines=np.zeros((depth, lines), np.int64),
                hashes=np.zeros((depth, lines), np.uint64),
                points=np.zeros((depth, DRAWN + draws, lines)),
                by_chance=np.zeros((depth, lines), np.int64),
            ),
            cache=np.zeros(FIRST_ENTRIES, ENTRY),
            room=np.full(1, FIRST_ENTRIES // 2),
            work=cascade.new_work(),
            stop=np.zeros(1, np.bool_),
        )

    def use_pool(self, keys: Ints) -> None:
        """Noise that is not two-point is drawn from that of these episodes."""
        if not self._odds.is_two_point:
            noise = self.cascade.trusted_noise(self.cascade.noise_table(keys))
            self._odds = self._odds._replace(noise=noise)

    def ask(
        self,
        node: Node,
        choice: Choice,
        stop: Bools,
        floor: float = NO_FLOOR,
        most: float = 1.0,
        *,
        holds: bool = False,
    ) -> Answer:
        """The node's value, or a bound of at most `floor`. If it `holds`, its first λ is 1.

        It is quicker where the value is known to be at `most` something.
        """
        if not node.scale * node.served > 0:
            return Answer(0.0, True, node.scale)
        memory, model = self._memory, self.cascade.model
        steps_left = whole_number("the steps left", node.steps_left, 1, self.cascade.steps)
        for stored, array in zip(memory.grid_states, node.grid_state, strict=True):
            stored[0] = array
        first = memory.frames[0]
        first["key"], first["step"] = node.key, model.horizon - steps_left
        first["scale"], first["served"] = node.scale, node.served
        first["floor"] = max(min(most, node.scale * node.served) - DESCENT, floor)
        odds = self._odds._replace(most_listed=min(self._odds.most_listed, choice.most_by_chance))
        question = Question(float(floor), choice.margin, choice.freedom, holds)
        while True:
            found = find_value(model, odds, question, self._memory._replace(stop=stop))
            raise_if(stop)
            if memory.room[0] > 0:
                return Answer(*found, float(first["best_move"]))
            self._grow()

    def best_move(
        self, node: Node, choice: Choice, stop: Bools, value: float | None = None
    ) -> float:
        """Of equal moves the highest, whatever has been asked before."""
        value = self.ask(node, choice, stop).value if value is None else value
        return self.ask(node, choice, stop, value - JUST_UNDER, value).move

    def _grow(self) -> None:
        """A small cache is quicker while it lasts. At its full size, new entries replace old."""
        old, size = self._memory.cache, min(GROWTH * len(self._memory.cache), MOST_ENTRIES)
        cache, kept = np.zeros(size, ENTRY), old[old["key"] != 0]
        cache[kept["key"] & np.uint64(size - 1)] = kept
        self._memory = self._memory._replace(cache=cache)
        self._memory.room[0] = size // 2 - len(kept) if size < MOST_ENTRIES else 1 << 62


def _odds(cascade: Cascade, draws: int) -> Odds:
    chance = two_point_chance(cascade)
    table = np.zeros((2, *cascade.noise_shape))
    if chance is None:
        return Odds(cascade.trusted_noise(table), False, 0.0, 0, _design(draws))
    table[0], table[1] = cascade.noise.bound * (chance > 0), cascade.noise.bound * (chance == 1)
    listed = draws.bit_length() - 1 if draws else ALL
    return Odds(cascade.trusted_noise(table), True, chance, listed, _design(draws))


@cache
def _design(draws: int) -> Ints:
    """Fractions of 2^64. Each column spreads them evenly, and pairs of columns are independent.

    Row r of column c is the product of r and x^c in the field with `draws` elements.
    """
    bits = draws.bit_length() - 1
    if draws < 2:
        return np.zeros((draws, 1), np.uint64)
    columns = [np.arange(draws)]
    for _ in range(draws - 2):
        doubled = 2 * columns[-1]
        columns.append(np.where(doubled < draws, doubled, doubled ^ REGISTERS[bits]))
    return np.column_stack(columns).astype(np.uint64) << np.uint64(64 - bits)


@cache
def compile_values() -> None:
    """Compile or load the kernel now, so that no time limit is spent on it."""
    cascade = cascade_of(Problem(Grid([0], [1], [1], [2], [1, 0], [0, 1]), [], 2))
    Values(cascade).ask(first_node(cascade), ANY_MOVE, np.zeros(1, np.bool_))
