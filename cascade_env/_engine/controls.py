"""The kinds of action, and the buses that each applies to on one grid."""

import numpy as np

from cascade_env._grid import Grid
from cascade_env._kernels.rules.control import (
    ACTION_KINDS,
    BUSES,
    DISPATCH,
    LOADS,
    OPERATOR,
    Control,
)
from cascade_env._kernels.rules.model import NO_BUSES
from cascade_env._support import Ints

ONE_LAMBDA = Control(NO_BUSES, NO_BUSES)


class Controls(dict[str, Control]):
    """By the names of the kinds. `place` holds the number of each bus in the controls."""

    def __init__(self, grid: Grid, place: Ints) -> None:
        place = place.astype(np.uint32)
        loads, sources = place[grid.demand > 0], place[grid.max_supply > 0]
        by_bus = (
            Control(loads, NO_BUSES, LOADS),  # supply follows by rebalancing
            Control(loads, sources, DISPATCH),
            Control(place, place, BUSES),
            Control(loads, sources, OPERATOR),
        )
        super().__init__((ACTION_KINDS[each.kind], each) for each in (ONE_LAMBDA, *by_bus))

    def __missing__(self, kind: str) -> Control:
        raise ValueError(f"unknown actions {kind!r}; choose from {', '.join(ACTION_KINDS)}")

    def by_width(self, factors: int) -> Control:
        """For a policy that does not name its kind of action: the kind with so many numbers."""
        for kind in ("lambda", "loads", "dispatch"):
            if self[kind].width == factors:
                return self[kind]
        loads, sources = len(self["dispatch"].demands), len(self["dispatch"].supplies)
        raise ValueError(
            f"the policy gave {factors} numbers; an action is one λ, a factor for each of the "
            f"{loads} buses with demand, or those and one for each of the {sources} with supply"
        )
