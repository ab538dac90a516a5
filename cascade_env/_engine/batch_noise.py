"""The noise of a batch of states, from any form in which a user may give it."""

from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from cascade_env._engine.cascade import Cascade
from cascade_env._kernels.noise import TABLE, Noise
from cascade_env._noise import planning_keys, within_bound
from cascade_env._support import Floats, Ints, as_floats


class BatchNoise(NamedTuple):
    """The noise of some states."""

    noise: Noise
    keys: Ints  # (states,)

    def take(self, rows: Ints) -> "BatchNoise":
        table = self.noise.table
        noise = self.noise._replace(table=table[rows]) if len(table) > 1 else self.noise
        return BatchNoise(noise, self.keys[rows])


def read_noise(cascade: Cascade, given: Any, size: int) -> BatchNoise:
    if given is None:
        if cascade.noise.bound:
            raise ValueError(
                "this problem has noise; give a seed, a Generator or an array as noise"
            )
        given = 0.0
    keys: Ints
    if isinstance(given, np.random.Generator):
        keys = given.integers(2**64, size=size, dtype=np.uint64)
    elif isinstance(given, Integral):
        keys = planning_keys(int(given), size)
    elif np.ndim(given) == 1 and np.asarray(given).dtype.kind in "iu":
        if len(keys := np.asarray(given).astype(np.uint64)) != size:
            raise ValueError(
                f"whole numbers as noise are a seed for each of the {size:,} states, but there "
                f"are {len(keys):,}; give the noise itself as floats"
            )
    else:
        table = within_bound(_as_table(cascade, given, size), cascade.noise.bound)
        return BatchNoise(cascade.sampler.trusted(table), np.zeros(size, np.uint64))
    return BatchNoise(cascade.sampler.for_keys(keys), keys)


def _as_table(cascade: Cascade, given: Any, size: int) -> Floats:
    values, (horizon, lines) = as_floats("the noise", given), cascade.sampler.shape
    if values.shape in ((), (lines,)):
        return np.full((1, 1, lines), values)
    if values.shape in ((size, lines), (1, lines)):
        return values.reshape(-1, 1, lines)
    if values.shape in ((size, horizon, lines), (1, horizon, lines)):
        return values
    raise ValueError(
        f"the noise has shape {values.shape}, but {size:,} state(s) need ({lines},) or ({size}, "
        f"{lines}) for one step, or ({size}, {horizon}, {lines}) for all steps"
    )


def epsilon_of(cascade: Cascade, draws: BatchNoise, numbers: Ints) -> Floats:
    """`(states, lines)`: the noise of each state in the step with its number, which starts at 1."""
    noise, keys = draws
    table = noise.table if noise.kind == TABLE else cascade.sampler.table(keys)
    rows = np.arange(len(keys)).clip(max=len(table) - 1)
    return table[rows, numbers.clip(max=table.shape[1]) - 1]
