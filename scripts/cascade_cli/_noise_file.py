"""A user's own sample of noise."""

from pathlib import Path

import numpy as np

from cascade_env import Problem
from cascade_env._arrays import Floats


def read_noise(path: Path, problem: Problem) -> Floats:
    try:
        mapped = np.lib.format.open_memmap(path, mode="r")
    except (ValueError, EOFError) as error:
        raise ValueError(f"{path} is not a .npy array of numbers: {error}") from None
    if mapped.ndim == 3:
        problem._cascade.check_sample_size(len(mapped))
    try:
        return problem._cascade.given_noise(mapped).table
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
