"""The kinds of action, and those that multiply supplies and demands by factors."""

from typing import NamedTuple

from cascade_env._jit.decorators import inline
from cascade_env._kernels.arrays import GridState
from cascade_env._support import Floats, Ints

ACTION_KINDS = ("lambda", "loads", "dispatch", "buses", "operator")
LAMBDA, LOADS, DISPATCH, BUSES, OPERATOR = range(5)


class Control(NamedTuple):
    """The kind of an action, and the buses that it applies to.

    The action is one λ for LAMBDA, and a factor for each of `demands` for LOADS. DISPATCH adds one
    for each of `supplies`. With BUSES, one factor applies to a bus's demand and to its supply. With
    OPERATOR, the action is a single number that picks one thing to do.
    """

    demands: Ints
    supplies: Ints
    kind: int = LAMBDA

    @property
    def width(self) -> int:
        """How many numbers an action has."""
        if self.kind in (LAMBDA, OPERATOR):
            return 1
        return len(self.demands) + len(self.supplies) * (self.kind == DISPATCH)


@inline
def shed_buses(control: Control, state: GridState, factors: Floats) -> tuple[float, bool]:
    """Take the largest factor as λ, and apply each factor over λ to its bus of `state`.

    Return λ and whether `state` changed. So equal factors act exactly as one λ does.
    """
    largest, uneven = 0.0, False
    for factor in factors:
        largest = max(largest, factor)
    for factor in factors:
        uneven |= factor < largest
    if uneven:
        for at, bus in enumerate(control.demands):
            state.demand[bus] *= factors[at] / largest
        for at, bus in enumerate(control.supplies):
            state.supply[bus] *= factors[len(factors) - len(control.supplies) + at] / largest
    return largest, uneven
