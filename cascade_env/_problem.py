"""The problem: a grid, an outage, a horizon, a noise model and a termination rule."""

import os
import warnings
from functools import cache, cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from cascade_env._engine.actions import checked_plan
from cascade_env._engine.cascade import Cascade
from cascade_env._engine.episodes import play
from cascade_env._engine.fingerprint import describe_grid, same_grid
from cascade_env._grid import Grid, GridWarning, elements_of, names_of
from cascade_env._kernels.rules.termination import TERMINATIONS
from cascade_env._loading import load_grid
from cascade_env._noise import (
    NoiseModel,
    Stream,
    TwoPointNoise,
    check_bound,
    describe_noise,
    episode_keys,
    identify_noise,
    shaped_table,
    stream_key,
)
from cascade_env._outages import rank_outages
from cascade_env._rules import OPTIONS, Ramping, Rule, TimedRelay, rules_of
from cascade_env._support import Floats, OutageLike, choices, outage_text, whole_number

MAX_HORIZON = 1000
DEFAULT_OUTAGE = [(4, 5)]
ARGUMENTS = ("grid", "outage", "horizon", "noise", "termination", *OPTIONS)


@cache
def default_grid() -> Grid:
    return load_grid("case118", limits="margin")


class Problem:
    """One cascade to control. It never changes. With no arguments, it is the default problem.

    Args:
        grid: A `Grid`, or anything that `load_grid` takes. By default the IEEE 118-bus grid.
        outage: The elements that fail first, in the grid's own names. A line is `(4, 5)` or
            `"4-5"`; one of parallel lines is `"4-5-2"` by its order, or `"4-5:B"` by its circuit
            ID. Others are `"gen:30"`, `"gen:31:G2"`, `"bus:7"`, `"dc:4-5"`, `"transformer:T1"`, or
            any ID of the source. By default line 4-5 on the default grid; on another, the worst
            line of `rank_outages`, which a `GridWarning` names.
        horizon: T. The controller acts T - 1 times, and step T is the termination.
        noise: A `NoiseModel`. By default the paper's `TwoPointNoise()`.
        termination: How load is shed at step T for lines that are still near or over their limits:
            "noisy", "worst_case", "per_island" or "none".
        relay: A `TimedRelay`. By default all overloaded lines trip at once, as in the paper.
        rebalancing: `Ramping()`. By default islands are scaled down, as in the paper.

    Example:
        >>> from cascade_env import Problem
        >>> problem = Problem("case39", outage=["21-22", "gen:30"], horizon=4)
        >>> problem.outage
        ((21, 22), 'gen:30')
        >>> problem.sample_noise(120, seed=0).shape
        (120, 4, 46)
    """

    def __init__(
        self,
        grid: Any = None,
        outage: OutageLike | None = None,
        horizon: int = 5,
        noise: NoiseModel | None = None,
        termination: choices.Termination = "noisy",
        relay: TimedRelay | None = None,
        rebalancing: Ramping | None = None,
    ) -> None:
        self.relay, self.rebalancing = relay, rebalancing
        for name, option in self._options.items():
            if not (option is None or isinstance(option, OPTIONS[name])):
                kind = OPTIONS[name].__name__
                raise TypeError(f"{name} must be None or {kind}(), not {option!r}")
        self.horizon = whole_number("the horizon", horizon, 2, MAX_HORIZON)
        if termination not in TERMINATIONS:
            known = ", ".join(TERMINATIONS)
            raise ValueError(f"unknown termination {termination!r}; choose from {known}")
        self.termination = termination
        self.noise: NoiseModel = TwoPointNoise() if noise is None else noise
        if isinstance(self.noise, type) or not isinstance(self.noise, NoiseModel):
            raise TypeError(
                "noise must be a noise model such as UniformNoise(0.04), or any object with "
                f"`bound` and `sample(rng, shape)`, not {type(noise).__name__}"
            )
        check_bound(self.noise.bound)
        if not isinstance(grid, Grid):
            grid = default_grid() if grid is None else load_grid(grid)
        self.grid: Grid = grid
        if not grid.demand.any():
            raise ValueError(f"{grid.name} has no demand, so there is no yield to keep")
        self._elements = names_of(grid).outage(_usual_outage(grid) if outage is None else outage)
        self.outage = grid.named_outage(self._elements)

    def sample_noise(
        self, samples: int, seed: int | None = None, *, stream: Stream = "training"
    ) -> Floats:
        """Noise of shape `(samples, T, lines)`.

        Realization k is the noise of episode k of an env reset with `seed`. With
        `stream="evaluation"` it is that of episode k of `evaluate`, which shares no draws with it.
        """
        samples = whole_number("the number of samples", samples, 1)
        self._cascade.sampler.check_size(samples)
        return self._cascade.sampler.table(episode_keys(stream_key(seed, stream), 0, samples))

    def load_noise(self, path: str | os.PathLike[str]) -> Floats:
        """A sample of your own, from a `.npy` file of shape `(N, T, lines)`."""
        try:
            mapped = np.lib.format.open_memmap(path, mode="r")
        except (ValueError, EOFError) as error:
            raise ValueError(f"{path} is not a .npy array of numbers: {error}") from None
        if mapped.ndim == 3:
            self._cascade.sampler.check_size(len(mapped))
        try:
            return self._cascade.sampler.given(mapped).table
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None

    def replace(self, **changes: Any) -> Self:
        """A problem like this one, with some of the constructor's arguments changed."""
        return type(self)(**({name: getattr(self, name) for name in ARGUMENTS} | changes))

    def describe(self) -> dict[str, Any]:
        """The problem as JSON data, with a fingerprint in place of the grid."""
        rules: dict[str, Any] = {
            rule.argument: rule.describe(self.grid) for rule in self._rules if rule.argument
        }
        if any(element >= self.grid.n_lines for element in self._elements):
            rules["outage_effects"] = elements_of(self.grid).fingerprint(self._elements)
        return {
            "grid": describe_grid(self.grid),
            "outage": [each if isinstance(each, str) else list(each) for each in self.outage],
            "outage_lines": list(self._elements),
            "horizon": self.horizon,
            "noise": describe_noise(self.noise)
            | identify_noise(self.noise, self.horizon, self.grid.n_lines),
            "termination": self.termination,
        } | rules

    @property
    def title(self) -> str:
        """The problem in one line, as reports head it."""
        noise = describe_noise(self.noise)
        bound = f" (b = {noise['bound']:.4g})" if noise["bound"] else ""
        kind = "no" if noise["model"] == "none" else noise["model"].replace("_", "-")
        outage = f"outage {outage_text(self.outage)}, " if self.outage else ""
        ending = "no" if self.termination == "none" else self.termination.replace("_", "-")
        title = f"{self.grid.name}, {outage}T = {self.horizon}, {kind} noise{bound}, "
        return ", ".join(
            [f"{title}{ending} termination", *(rule.title for rule in self._rules if rule.title)]
        )

    @property
    def _options(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in OPTIONS}

    @property
    def _rules(self) -> tuple[Rule, ...]:
        return rules_of(self.grid, self._options)

    @cached_property
    def _cascade(self) -> Cascade:
        settings = self.horizon, self.noise, self.termination
        return Cascade(self.grid, self._elements, *settings, **self._options)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self.__dict__:
            raise AttributeError(f"a Problem never changes; use problem.replace({name}=...)")
        super().__setattr__(name, value)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(getattr(self, name) for name in ARGUMENTS)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def __repr__(self) -> str:
        rules = "".join(f", {rule.option or rule.title}" for rule in self._rules if rule.title)
        return (
            f"<Problem {self.grid.name}: outage {outage_text(self.outage)}, T = {self.horizon}, "
            f"{self.noise}, {self.termination} termination{rules}>"
        )


def _usual_outage(grid: Grid) -> OutageLike:
    if grid.name == "case118" and same_grid(describe_grid(grid), describe_grid(default_grid())):
        return DEFAULT_OUTAGE
    worst = rank_outages(grid)[0]
    warnings.warn(
        f"No outage was given for {grid.name}; using line {worst.line}, the most severe one found "
        f"(it leaves {worst.uncontrolled_yield:.1%} of the demand without control).",
        GridWarning,
        stacklevel=3,
    )
    return [worst.line]


def simulate(
    problem: Problem,
    lambdas: ArrayLike,
    noise: ArrayLike,
    *,
    actions: choices.ActionKind | None = None,
) -> Floats:
    """Play an open-loop plan on given noise, and return the yield of each realization.

    Args:
        problem: The problem.
        lambdas: The T - 1 factors λ by which the load is scaled, one for each step; or the T - 1
            actions of another kind.
        noise: N realizations, of shape `(N, T, lines)`.
        actions: The kind of the actions, as in `Simulator`. By default they are λ, or an operator's
            if any is in words.

    Returns:
        The N yields: the shares of the demand that are still served at the end.

    Example:
        >>> from cascade_env import Problem, simulate
        >>> problem = Problem(horizon=3)
        >>> simulate(problem, [0.4, 1.0], problem.sample_noise(2, seed=0)).round(3)
        array([0.4, 0.4])
    """
    cascade = problem._cascade
    plan, control = checked_plan(cascade, lambdas, actions)
    table = cascade.sampler.trusted(shaped_table(noise, cascade.sampler.shape))
    return play(cascade, plan, table, control=control, is_checked=False)
