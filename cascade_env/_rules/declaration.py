"""What an optional rule says about itself."""

import math
from dataclasses import asdict
from enum import Flag, auto
from numbers import Real
from typing import Any, ClassVar, Literal, NamedTuple

from cascade_env._grid import Grid
from cascade_env._kernels.rules.model import Model

Arrays = dict[str, Any]  # by the names of fields, with the buses in the kernels' order


class Trait(Flag):
    """Something that is true under the paper's rules, and that a fast path may rely on.

    A problem has a trait only if each of its rules declares it. So a new rule is refused by every
    fast path until its author has thought about that path.
    """

    DC_FLOWS = auto()
    FLOWS_SCALE = auto()  # λ multiplies the flows, so they need no new solve
    LINEAR = auto()  # λ only scales the state, whatever follows
    TRIPS_AT_ONCE = auto()  # a step's trips follow from the flows after the action and ε alone
    PLAIN_STEP = auto()  # act, rebalance, trip and rebalance; lines and buses are the whole state
    LOW_RANK = auto()  # the risk study's screen plays this rule too


class Field(NamedTuple):
    """An array of the kernels' `RuleState`."""

    name: str
    per: Literal["line", "bus", "generator", "external grid", "record"]
    is_in_state: bool = False  # whether `State` has an attribute of this name


class Rule:
    """A rule that is on. It is an option of `Problem`, or it comes with the grid."""

    name: ClassVar[str]  # in a sentence
    argument: ClassVar[str] = ""  # of `Problem`
    option_type: ClassVar[type]  # of that argument
    traits: ClassVar[Trait] = Trait(0)
    fields: ClassVar[tuple[Field, ...]] = ()

    def __init__(self, option: Any = None) -> None:
        self.option = option

    @staticmethod
    def comes_with(grid: Grid) -> bool:
        return False

    @property
    def title(self) -> str:
        """Its part of a problem's title, if any."""
        return ""

    def describe(self, grid: Grid) -> dict[str, Any]:
        """The option's fingerprint, which stored files hold."""
        return asdict(self.option)

    def equip(self, model: Model, grid: Grid) -> Model:
        """The model with this rule's data."""
        return model

    def first_values(self, grid: Grid) -> Arrays:
        """Of its fields in the intact grid. A field that is left out only records what happens."""
        return {}

    def resumed_values(self, model: Model, given: Arrays, after_outage: Arrays) -> Arrays:
        """Of its fields, to go on from `given` states. Each array has a row for each state.

        A field that is left out takes its value in `after_outage`, which is the first value with
        the outage's elements taken out.
        """
        return {}


def require_numbers(options: object, least: float) -> None:
    for name, value in vars(options).items():
        if not (isinstance(value, Real) and least <= float(value) < math.inf):
            raise ValueError(f"{name} must be a finite number of at least {least:g}, not {value!r}")
        vars(options)[name] = float(value)
