"""The noise of a cascade's episodes, in the form that the kernels read."""

import numpy as np
from numpy.typing import ArrayLike

from cascade_env._kernels.noise import Noise, fill_table
from cascade_env._kernels.rules.outcomes import HIGHEST, LOWEST
from cascade_env._noise import (
    NoiseModel,
    NoNoise,
    TwoPointNoise,
    check_table,
    compiled_source,
    table_source,
)
from cascade_env._support import Floats, Ints, require_memory


class NoiseSampler:
    """An episode's *key* decides all its noise. A *table* holds `(episodes, T, lines)` of ε."""

    def __init__(self, model: NoiseModel, horizon: int, lines: int) -> None:
        self._model, self.shape = model, (horizon, lines)
        self.compiled = compiled_source(model)  # None for a user's model, which needs a table

    @property
    def two_point_chance(self) -> float | None:
        """The probability that ε is its bound and not 0, or None if ε takes other values too."""
        if type(self._model) is TwoPointNoise:
            return float(self._model.probability)
        return 0.0 if type(self._model) is NoNoise or self._model.bound == 0 else None

    def for_keys(self, keys: Ints) -> Noise:
        return self.compiled or self.trusted(self.table(keys))

    def given(self, table: ArrayLike) -> Noise:
        return self.trusted(check_table(table, self.shape, self._model.bound))

    def trusted(self, table: Floats) -> Noise:
        """For a table that has been checked, or that `play` is told to check."""
        return table_source(table, self._model.bound)

    def extremes(self, chance: float) -> Noise:
        """Two realizations of two-point noise: every ε at its highest, and at its lowest."""
        table, bound = np.zeros((2, *self.shape)), self._model.bound
        table[HIGHEST], table[LOWEST] = bound * (chance > 0), bound * (chance == 1)
        return self.trusted(table)

    def check_size(self, samples: int) -> None:
        require_memory(f"{samples:,} samples of noise", 8 * samples * self.shape[0] * self.shape[1])

    def table(self, keys: Ints) -> Floats:
        self.check_size(len(keys))
        table = np.empty((len(keys), *self.shape))
        if self.compiled:
            fill_table(self.compiled, keys, table)
            return table
        firsts: dict[int, int] = {}  # a search gives many episodes the same key
        for episode, key in enumerate(keys):
            if (first := firsts.setdefault(int(key), episode)) < episode:
                table[episode] = table[first]
            else:
                drawn = self._model.sample(np.random.default_rng(key), self.shape)
                table[episode] = self.given(drawn).table
        return table
