"""What the agents for any grid share: their settings, their checks and their files."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

from agents._archive import Layers, reading_layers, write_layers
from cascade_env import Problem, TwoPointNoise
from cascade_env._support import choices, whole_number


@dataclass(frozen=True, eq=False)
class SearchingPolicy:
    """Networks that guide a search on the agent's own simulator."""

    _format: ClassVar[str]
    _version: ClassVar[int]
    _shapes: ClassVar[Mapping[str, tuple[int, ...]]]
    _most_lookahead: ClassVar[int]

    layers: Layers = field(repr=False)
    trained_with: dict[str, Any] = field(repr=False)
    lookahead: int = 64
    noise_bound: float = TwoPointNoise().bound
    termination: choices.Termination = "noisy"

    memoryless = adapts_to_problem = True

    def __post_init__(self) -> None:
        whole_number("the lookahead", self.lookahead, 0, self._most_lookahead)
        shapes = [(weights.shape, biases.shape) for weights, biases in self.layers]
        if shapes != [(shape, shape[1:]) for shape in self._shapes.values()]:
            raise ValueError("its layers have the wrong shapes")

    def with_lookahead(self, states: int) -> Self:
        """A copy whose search expands this many states at each step ahead."""
        return replace(self, lookahead=states)

    def for_problem(self, problem: Problem) -> Self:
        """A copy that plans for this problem's noise bound and termination.

        `evaluate` calls this itself.
        """
        return replace(self, noise_bound=problem.noise.bound, termination=problem.termination)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the weights to a file, without `lookahead`, `noise_bound` and `termination`."""
        header = {"format": self._format, "version": self._version}
        write_layers(path, header | {"trained_with": self.trained_with}, self.layers)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read an agent that `save` wrote."""
        with reading_layers(path, cls._format, cls._version) as (header, layers):
            return cls(layers, header["trained_with"])
