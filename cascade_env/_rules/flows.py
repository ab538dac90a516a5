"""The rules that come with a grid: phase shifts, and AC flows."""

import numpy as np

from cascade_env._grid import Grid, ac_of
from cascade_env._kernels.rules.model import Model
from cascade_env._rules.declaration import Arrays, Field, Rule, Trait


class PhaseShiftRule(Rule):
    """The shifts are part of the grid's own `Network`, so there is nothing to add to the model."""

    name = "phase shifts"
    traits = Trait.DC_FLOWS | Trait.TRIPS_AT_ONCE | Trait.PLAIN_STEP | Trait.LOW_RANK

    @staticmethod
    def comes_with(grid: Grid) -> bool:
        return grid.flow != "ac" and grid._layout.network.shifters is not None


class AcRule(Rule):
    name = "AC flows"
    traits = Trait.TRIPS_AT_ONCE
    fields = Field("voltage", "bus", is_in_state=True), Field("is_running", "generator")

    @staticmethod
    def comes_with(grid: Grid) -> bool:
        return grid.flow == "ac"

    @property
    def title(self) -> str:
        return self.name

    def equip(self, model: Model, grid: Grid) -> Model:
        return model._replace(network=ac_of(grid).circuit.network, ac=ac_of(grid).network)

    def first_values(self, grid: Grid) -> Arrays:
        generators = len(ac_of(grid).network.generators)
        return {"voltage": np.zeros(grid.n_buses), "is_running": np.ones(generators)}

    def resumed_values(self, model: Model, given: Arrays, after_outage: Arrays) -> Arrays:
        """Ramping leaves no `max_supply` at a bus whose generators it trips."""
        assert model.ac is not None
        has_tripped = (given["max_supply"] == 0) & (after_outage["max_supply"] > 0)
        buses = model.ac.generators["bus"]
        return {"is_running": after_outage["is_running"] * ~has_tripped[:, buses]}
