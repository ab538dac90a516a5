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
PROBES, PROBE_VALUES = 32, 200_000  # most episodes and values drawn to identify a model
NOISE_SCALE = 1e-3  # ε is compared absolutely under this size, and relatively above it

Stream = Literal["training", "evaluation", "planning"]
STREAMS = ("training", "evaluation", "planning")


@runtime_checkable
class NoiseModel(Protocol):
    """The interface of a noise model, for writing your own.

    The noise ε is a relative error in the flow that a line's relay sees: the line trips when `(1 +
    ε) * abs(flow) >= limit`. Any object with a `bound` and a `sample` method is a noise model. It
    may correlate lines and steps.

    Example:
        >>> from cascade_env import Problem
        >>> class SameOnAllLines:
        ...     bound = 0.05
        ...     def sample(self, rng, shape):
        ...         return rng.uniform(0, self.bound, (shape[0], 1)).repeat(shape[1], axis=1)
        >>> Problem(noise=SameOnAllLines()).sample_noise(10, seed=0).shape
        (10, 5, 186)
    """

    @property
    def bound(self) -> float:
        """A number under 1 that `abs(ε)` never exceeds."""

    def sample(self, rng: np.random.Generator, shape: tuple[int, ...]) -> ArrayLike:
        """Draw ε for one episode, with `rng` as the only source of randomness.

        `shape` is (T, lines), where T is the horizon.
        """


class _CompiledNoise:
    """A built-in model, which the compiled kernels can sample without calling Python."""

    bound: float

    def __post_init__(self) -> None:
        check_bound(self.bound)

    def _distribution(self) -> tuple[int, float]:
        """The kernels' code for the distribution, and its parameter."""
        raise NotImplementedError

    def _source(self) -> Noise:
        kind, parameter = self._distribution()
        return Noise(kind, float(self.bound), float(parameter), np.zeros((0, 0, 0)))

    def sample(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        """An array of independent draws of ε, with the given shape."""
        table = np.empty((1, 1, math.prod(shape)))
        kernels.fill_table(self._source(), rng.integers(2**64, size=1, dtype=np.uint64), table)
        return table.reshape(shape)


@dataclass(frozen=True)
class TwoPointNoise(_CompiledNoise):
    """The default noise, in which the relative error ε in a line's flow is `bound` or 0.

    Each line and step has an independent draw. The defaults are rule (10) of Bienstock and Grebla:
    a line loaded to between 95% and 100% of its limit trips with probability one half.

    Attributes:
        bound: The value of ε when it is not 0.
        probability: The probability that ε is `bound`.
    """

    bound: float = PAPER_BOUND
    probability: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 <= self.probability <= 1:
            raise ValueError(f"probability must be from 0 to 1, not {self.probability}")

    def _distribution(self) -> tuple[int, float]:
        return kernels.TWO_POINT, self.probability


@dataclass(frozen=True)
class UniformNoise(_CompiledNoise):
    """Noise in which the relative error ε in a line's flow is uniformly distributed.

    Each line and step has an independent draw.

    Attributes:
        bound: ε ranges from `-bound` to `bound`.
    """

    bound: float = PAPER_BOUND

    def _distribution(self) -> tuple[int, float]:
        return kernels.UNIFORM, 0.0


@dataclass(frozen=True)
class TruncatedNormalNoise(_CompiledNoise):
    """Noise in which the relative error ε in a line's flow is normal, with mean 0.

    Each line and step has an independent draw.

    Attributes:
        bound: The distribution is truncated to the range from `-bound` to `bound`.
        std: The standard deviation before truncation. By default, `bound / 2`.
    """

    bound: float = PAPER_BOUND
    std: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.std is not None and not 0 < self.std < math.inf:
            raise ValueError(f"std must be finite and above 0, not {self.std}")

    def _distribution(self) -> tuple[int, float]:
        return kernels.TRUNCATED_NORMAL, self.std or self.bound / 2 or 1.0


@dataclass(frozen=True)
class NoNoise(_CompiledNoise):
    """No noise: a line trips exactly when its flow reaches its limit. The `bound` is 0."""

    bound = 0.0

    def _distribution(self) -> tuple[int, float]:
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
    """The kernels' form of a built-in model, or None for a user's model or subclass."""
    built_in = isinstance(model, _CompiledNoise) and type(model) in NOISE_MODELS.values()
    return model._source() if built_in else None  # type: ignore[attr-defined]


def describe_noise(model: NoiseModel) -> dict[str, Any]:
    for name, kind in NOISE_MODELS.items():
        if type(model) is kind:
            fields = {key: float(value) for key, value in vars(model).items() if value is not None}
            return {"model": name, "bound": 0.0} | fields
    return {"model": type(model).__name__, "bound": float(model.bound)}


def identify_noise(model: NoiseModel, horizon: int, lines: int) -> dict[str, Any]:
    """A fingerprint that tells a user's model from the same class with other parameters.

    It holds both the public attributes and some draws. The attributes alone could miss a private
    parameter, and the draws alone could miss a rare event.
    """
    if compiled_source(model):
        return {}
    public = [name for name in dir(model) if not name.startswith("_") and name != "bound"]
    # getattr_static does not run the model's properties.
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
    """A checked sample of shape `(N, T, lines)`. One realization may be `(T, lines)`."""
    return within_bound(shaped_table(values, shape), bound)


def within_bound(table: Floats, bound: float) -> Floats:
    largest = max(table.max(initial=0), -table.min(initial=0))
    if np.isnan(largest):
        raise ValueError("the noise holds NaN")
    if largest > bound * (1 + BOUND_TOLERANCE):
        raise ValueError(f"the noise reaches {largest:.8g}, past its bound of {bound:.8g}")
    return table


def shaped_table(values: ArrayLike, shape: tuple[int, int]) -> Floats:
    """The same, with only its shape checked."""
    table = as_floats("the noise", values)
    if table.ndim not in (2, 3) or table.shape[-2:] != shape or not table.size:
        raise ValueError(
            f"the noise has shape {table.shape}, but this problem needs (N, {shape[0]}, "
            f"{shape[1]}): N realizations, a row for each of the T steps, a column for each line"
        )
    return table.reshape(-1, *shape)


def stream_key(seed: int | None, stream: Stream = "training") -> np.uint64:
    """The key of a seed's random stream. Different streams share no draws, for any seeds."""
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


def resumed_keys(keys: Ints, times_resumed: Ints) -> Ints:
    """The keys for going on from states. With the episodes' own, a planner would see the future."""
    fresh = np.empty(len(keys), np.uint64)
    kernels.next_keys(np.array(keys, np.uint64), np.array(times_resumed, np.int64), fresh)
    return fresh


def evaluation_keys(seed: int, first: int, end: int) -> Ints:
    """The keys of these episodes of `evaluate`."""
    return episode_keys(stream_key(seed, "evaluation"), first, end)


def planning_keys(seed: int, count: int) -> Ints:
    """The keys of noise that no env and no evaluation meets."""
    return episode_keys(stream_key(seed, "planning"), 0, count)
