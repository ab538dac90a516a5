"""The states after every action of an operator, simulated only as far as they are read."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from cascade_env._engine.batch_noise import BatchNoise, epsilon_of
from cascade_env._engine.cascade import Cascade
from cascade_env._engine.operator_steps import ActionScreen
from cascade_env._engine.rows import Rows
from cascade_env._engine.states import States, column
from cascade_env._kernels.arrays import GridState
from cascade_env._kernels.rules.termination import stress_over_allowed
from cascade_env._support import Floats, Ints, require_memory


class Expander:
    """What the expansions of one simulator share.

    Attributes:
        play: Takes a whole step from some states, with an action and a row of ε for each.
        screen: Gives the calling thread's screen. It is None under rules that have no screen.
        keeps_loadings: Whether a loading of each line has been read from any expansion. Later
            ones then keep those at once, so that they do not run the screen twice.
    """

    def __init__(
        self,
        actions: int,
        play: Callable[[States, Ints, Floats], States],
        screen: Callable[[], ActionScreen] | None,
    ) -> None:
        self.actions, self.play, self.screen, self.keeps_loadings = actions, play, screen, False


class Expansion(States):
    """With A actions, row `A * parent + action` is the state after that action in that parent.

    A search reads a few numbers of all rows, and then picks a few rows. The screen gives those
    numbers without making the states, and a picked row is played when it is picked.
    """

    def __init__(self, expander: Expander, parents: States, epsilon: Floats) -> None:
        self._cascade, self._expander = parents._cascade, expander
        self._parents, self._epsilon = parents, epsilon

    def __len__(self) -> int:
        return len(self._parents) * self._expander.actions

    @cached_property
    def _rows(self) -> Rows:  # type: ignore[override]
        return self._played(np.arange(len(self)))._rows

    @property
    def _is_played(self) -> bool:
        return "_rows" in vars(self)

    def _played(self, rows: Ints) -> States:
        parents, actions = np.divmod(rows, self._expander.actions)
        epsilon = self._epsilon if len(self._epsilon) == 1 else self._epsilon[parents]
        return self._expander.play(self._parents[parents], actions, epsilon)

    def _take(self, rows: Ints) -> States:
        return super()._take(rows) if self._is_played else self._played(rows)

    def _joined(self, parts: list[Any]) -> States:
        if any(getattr(part, "_expander", None) is not self._expander for part in parts):
            return super()._joined(parts)
        parents = States.concatenate(part._parents for part in parts)
        return Expansion(self._expander, parents, np.vstack([part._epsilon for part in parts]))

    @column
    def step(self) -> Ints:
        return self._parents.step.repeat(self._expander.actions) + 1

    @column
    def served_mw(self) -> Floats:
        return self._screened[0] if self._expander.screen else super().served_mw

    @column
    def max_loading(self) -> Floats:
        return self._screened[1] if self._expander.screen else super().max_loading

    @column
    def loading(self) -> Floats:
        if not self._expander.screen:
            return super().loading
        self._expander.keeps_loadings = True
        if not len(self._screened[2]):
            del self._screened
        return self._screened[2]

    @cached_property
    def _screened(self) -> tuple[Floats, Floats, Floats]:
        return self._screen(np.ones((len(self._parents), 1)), self._expander.keeps_loadings)

    def _screen(self, stress: Floats, in_full: bool = False) -> tuple[Floats, Floats, Floats]:
        """For each row, the MW served and the highest stressed loading; `in_full`, all of those.

        `stress` has a row for each parent.
        """
        assert self._expander.screen
        screen, parents, lines = self._expander.screen(), self._parents, self.grid.n_lines
        shape = len(parents), self._expander.actions
        require_memory(
            f"the loadings of {len(self):,} states", 8 * len(self) * (2 + lines * in_full)
        )
        served, worst = np.empty((2, *shape))
        stressed = np.empty((shape[0], shape[1] * in_full, lines))
        for at, scale in enumerate(parents._scale[:, 0]):
            tripped_at, *powers, island = (array[at] for array in parents._grid_states)
            state = GridState._make((tripped_at, *(scale * each for each in powers), island))
            served[at], worst[at] = screen(state, self._epsilon[at], stress[at], stressed[at])
        return served.ravel(), worst.ravel(), stressed.reshape(-1, lines)

    def yields(self, cascade: Cascade, draws: BatchNoise) -> Floats | None:
        """After the cascade's termination, or None if the screen cannot give them."""
        parents, actions, epsilon = len(self._parents), self._expander.actions, np.zeros((1, 1))
        if not (self._expander.screen and parents) or cascade.termination == "per_island":
            return None
        if cascade.termination == "noisy" and cascade.noise.bound:
            for each in (each for each in (draws.keys, draws.noise.table) if len(each) > 1):
                by_parent = each.reshape(parents, actions, -1)
                if (by_parent != by_parent[:, :1]).any():
                    return None
            firsts = draws.take(actions * np.arange(parents))
            epsilon = epsilon_of(cascade, firsts, np.full(parents, cascade.model.horizon))
        stress = stress_over_allowed(cascade.model.termination, cascade.noise.bound, epsilon)
        served, worst, _ = self._screen(stress * np.ones((parents, 1)))
        return served / np.maximum(worst, 1) / cascade.model.demand
