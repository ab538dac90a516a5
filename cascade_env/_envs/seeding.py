"""Keeping an env's noise in step with its `np_random`."""

from typing import Any

import numpy as np


class Seeding:
    """For an env, single or vector. Its noise has streams of its own, which a seed starts."""

    _np_random: Any
    _np_random_seed: Any
    _follows_generator = False

    @property
    def np_random(self) -> np.random.Generator:
        return super().np_random  # type: ignore[misc]

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._np_random, self._np_random_seed = generator, -1
        self._follows_generator = False

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_follows_generator": self._follows_generator}

    def _implied_seed(self) -> int | None:
        """The seed for a reset that was given none; None once the streams are under way."""
        if self._follows_generator:
            return None
        if (seed := self.np_random_seed) >= 0:  # type: ignore[attr-defined]
            return seed
        # A generator that the user set: as good as its seed if it is still fresh.
        entropy = getattr(self.np_random.bit_generator.seed_seq, "entropy", None)
        if isinstance(entropy, int):
            fresh = np.random.default_rng(entropy).bit_generator
            if repr(fresh.state) == repr(self.np_random.bit_generator.state):
                return entropy
        return int(self.np_random.integers(2**63))
