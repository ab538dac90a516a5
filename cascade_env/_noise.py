"""Noise models, and the random streams that episodes draw from."""

import inspect
import math
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from cascade_env._kernels import noise as kernels
from cascade_env._kernels.noise import BOUND_TOLERANCE, Noise
from cascade_env._support import Floats, Ints, as_floats, whole_number
from cascade_env._support.checksums import checksum, projections

PAPER_BOUND = 0.05 / 0.95
PROBES, PROBE_VALUES = 32, 200_000  # the episodes and the values drawn to recognise a model
NOISE_SCALE = 1e-3  # under this, a change in ε counts by its size and not by its ratio

Stream = Literal["training", "evaluation", "planning"]
STREAMS = ("training", "evaluation", "planning")


@runtime_checkable
class NoiseModel(Protocol):
    """Any bounded noise. A line trips when `(1 + ε) * abs(flow) >= limit`."""

    @property
    def bound(self) -> float:
        """b, with `abs(ε) <= b < 1`."""

    def sample(self, rng: np.random.Generator, shape: tuple[int, ...]) -> ArrayLike:
        """ε for one episode, of shape `(T, lines)`, drawn with `rng` alone."""


class _CompiledNoise:
    """A model that the kernels draw from themselves."""

    bound: float

    def __post_init__(self) -> None:
        check_bound(self.bound)

    def _law(self) -> tuple[int, float]:
        raise NotImplementedError

    def _source(self) -> Noise:
        kind, parameter = self._law()
        return Noise(kind, float(self.bound), float(parameter), np.zeros((0, 0, 0)))

    def sample(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        table = np.empty((1, 1, math.prod(shape)))
        kernels.fill_table(self._source(), rng.integers(2**64, size=1, dtype=np.uint64), table)
        return table.reshape(shape)


@dataclass(frozen=True)
class TwoPointNoise(_CompiledNoise):
    """ε is `bound` with chance `probability`, else 0. The defaults are the paper's rule (10)."""

    bound: float = PAPER_BOUND
    probability: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 <= self.probability <= 1:
            raise ValueError(f"probability must be from 0 to 1, not {self.probability}")

    def _law(self) -> tuple[int, float]:
        return kernels.TWO_POINT, self.probability


@dataclass(frozen=True)
class UniformNoise(_CompiledNoise):
    """ε is uniform from `-bound` to `bound`."""

    bound: float = PAPER_BOUND

    def _law(self) -> tuple[int, float]:
        return kernels.UNIFORM, 0.0


@dataclass(frozen=True)
class TruncatedNormalNoise(_CompiledNoise):
    """ε is normal with deviation `std` (by default `bound / 2`), given that it is within bound."""

    bound: float = PAPER_BOUND
    std: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.std is not None and not 0 < self.std < math.inf:
            raise ValueError(f"std must be finite and above 0, not {self.std}")

    def _law(self) -> tuple[int, float]:
        return kernels.TRUNCATED_NORMAL, self.std or self.bound / 2 or 1.0


@dataclass(frozen=True)
class NoNoise(_CompiledNoise):
    """ε is 0, and so is the bound."""

    bound = 0.0

    def _law(self) -> tuple[int, float]:
        return kernels.TWO_POINT, 0.0


NOISE_MODELS: dict[str, type[_CompiledNoise]] = {
    "two_point": TwoPointNoise,
    "uniform": UniformNoise,
    "truncated_normal": TruncatedNormalNoise,
    "none": NoNoise,
}


def check_bound(bound: float) -> None:
    if not (isinstance(bound, Real) and 0 <= bound < 1):
        raise ValueError(f"the noise bound must be at least 0 and below 1, not {bound!r}")


def compiled_source(model: NoiseModel) -> Noise | None:
    """None for a user's own model, a subclass included."""
    built_in = isinstance(model, _CompiledNoise) and type(model) in NOISE_MODELS.values()
    return model._source() if built_in else None  # type: ignore[attr-defined]


def describe_noise(model: NoiseModel) -> dict[str, Any]:
    for name, kind in NOISE_MODELS.items():
        if type(model) is kind:
            fields = {key: float(value) for key, value in vars(model).items() if value is not None}
            return {"model": name, "bound": 0.0} | fields
    return {"model": type(model).__name__, "bound": float(model.bound)}


def identify_noise(model: NoiseModel, horizon: int, lines: int) -> dict[str, Any]:
    """What tells a user's model from the same class with other parameters.

    Its attributes may hide a parameter, and a few draws may miss a rare event, so both serve.
    """
    if compiled_source(model):
        return {}
    public = [name for name in dir(model) if not name.startswith("_") and name != "bound"]
    # Without running properties.
    found = {name: inspect.getattr_static(model, name, None) for name in public}
    found |= {name: getattr(model, name, None) for name in getattr(model, "__slots__", ())}
    parameters = {
        name: plain for name, value in found.items() if (plain := _plain(value)) is not None
    }
    probes = min(PROBES, max(1, PROBE_VALUES // (horizon * lines)))
    draws = [model.sample(np.random.default_rng(at), (horizon, lines)) for at in range(probes)]
    arrays = [found[name] for name in sorted(parameters) if not isinstance(found[name], str)]
    numbers = np.concatenate([np.asarray(each, float).ravel() for each in (*arrays, draws)])
    return {
        "parameters": parameters,
        "draws": _plain(draws),
        "projections": projections(numbers, NOISE_SCALE),
    }


def _plain(value: Any) -> str | float | None:
    if isinstance(value, str):
        return value
    if isinstance(value, Real | np.bool_ | list | tuple | np.ndarray):
        with suppress(TypeError, ValueError):
            numbers = np.asarray(value, float)
            number = float(numbers) if numbers.ndim == 0 else checksum(numbers)
            return number if math.isfinite(number) else repr(number)
    return None


def table_source(table: Floats, bound: float) -> Noise:
    return Noise(kernels.TABLE, float(bound), 0.0, table)


def check_table(values: ArrayLike, shape: tuple[int, int], bound: float) -> Floats:
    """A sample as `(N, T, lines)`; one realization may come as `(T, lines)`."""
    table = as_floats("the noise", values)
    if table.ndim not in (2, 3) or table.shape[-2:] != shape or not table.size:
        raise ValueError(
            f"the noise has shape {table.shape}, but this problem needs (N, {shape[0]}, "
            f"{shape[1]}): N realizations, a row for each of the T steps, a column for each line"
        )
    largest = max(table.max(), -table.min())
    if np.isnan(largest):
        raise ValueError("the noise holds NaN")
    if largest > bound * (1 + BOUND_TOLERANCE):
        raise ValueError(f"the noise reaches {largest:.8g}, past its bound of {bound:.8g}")
    return table.reshape(-1, *shape)


def stream_key(seed: int | None, stream: Stream = "training") -> np.uint64:
    """Different streams share no draws, whatever their seeds."""
    if stream not in STREAMS:
        raise ValueError(f"unknown stream {stream!r}; choose from {', '.join(STREAMS)}")
    entropy = None if seed is None else whole_number("the seed", seed, 0)
    sequence = np.random.SeedSequence(entropy, spawn_key=(STREAMS.index(stream),))
    return sequence.generate_state(1, np.uint64)[0]


def episode_keys(stream: np.uint64, first: int, end: int) -> Ints:
    """The keys of a stream's episodes number `first` to `end - 1`."""
    keys = np.empty(end - first, np.uint64)
    kernels.next_keys(np.full(len(keys), stream), np.arange(first, end), keys)
    return keys
