"""Generators that ramp."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cascade_env._grid import Grid, ac_of, elements_of
from cascade_env._kernels.dc.layout import adjacency_of
from cascade_env._kernels.rules.model import Model, Ramps
from cascade_env._rules.declaration import Arrays, Field, Rule, Trait, require_numbers
from cascade_env._support.checksums import checksum, projections


@dataclass(frozen=True)
class Ramping:
    """A rule under which generators adjust their output before any load is shed.

    When the outage or a trip leaves an island out of balance, the supply at each of its buses moves
    by at most that bus's *ramp*. Generators trip if a surplus remains, and load is shed if a
    deficit remains. Pass the rule as `Problem(rebalancing=Ramping())`.

    Attributes:
        share: A bus's ramp, as a share of its `max_supply`.
        least: The smallest ramp that any bus has, in MW.
    """

    share: float = 0.05
    least: float = 1.0

    def __post_init__(self) -> None:
        require_numbers(self, least=0)


class RampingRule(Rule):
    name, argument, option_type = "ramping", "rebalancing", Ramping
    traits = Trait.DC_FLOWS | Trait.FLOWS_SCALE | Trait.TRIPS_AT_ONCE | Trait.LOW_RANK
    fields = Field("max_supply", "bus", is_in_state=True), Field("is_connected", "external grid")
    option: Ramping

    @property
    def title(self) -> str:
        return self.name

    def describe(self, grid: Grid) -> dict[str, Any]:
        return super().describe(grid) | {
            "max_supply": checksum(grid.max_supply),
            "projections": projections(grid.max_supply),
        }

    def equip(self, model: Model, grid: Grid) -> Model:
        network, order, place = grid._layout
        externals = elements_of(grid).external_grids.copy()
        externals["bus"] = place[externals["bus"]]
        ramps = Ramps(self.option.share, self.option.least, order, externals, adjacency_of(network))
        if grid.flow == "ac":
            ramps = ramps._replace(generator_bus=ac_of(grid).network.generators["bus"].copy())
        return model._replace(ramps=ramps)

    def first_values(self, grid: Grid) -> Arrays:
        return {
            "max_supply": grid.max_supply[grid._layout.order],
            "is_connected": np.ones(len(elements_of(grid).external_grids)),
        }

    def resumed_values(self, model: Model, given: Arrays, after_outage: Arrays) -> Arrays:
        assert model.ramps is not None
        supply = given["supply"].copy()
        supply[:, model.ramps.external_grids["bus"]] = 0  # an import is not a capacity
        return {"max_supply": np.maximum(given["max_supply"], supply)}
