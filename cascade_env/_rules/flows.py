"""The rules that come with a grid: phase shifts, and AC flows."""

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
    fields = (
        Field("voltage", "bus", is_in_state=True),
        Field("is_running", "generator"),
        Field("shedding", "record"),
    )

    @staticmethod
    def comes_with(grid: Grid) -> bool:
        return grid.flow == "ac"

    @property
    def title(self) -> str:
        return self.name

    def equip(self, model: Model, grid: Grid) -> Model:
        ac = ac_of(grid).network
        if model.ramps is not None:
            ac = ac._replace(ramp=(model.ramps.share, model.ramps.least))
        return model._replace(network=ac_of(grid).circuit.network, ac=ac)

    def first_values(self, grid: Grid) -> Arrays:
        memory = ac_of(grid).circuit.new_memory()
        return {field.name: getattr(memory, field.name) for field in self.fields}

    def resumed_values(self, model: Model, given: Arrays, after_outage: Arrays) -> Arrays:
        """Ramping leaves no `max_supply` at a bus whose generators it trips."""
        assert model.ac is not None
        has_tripped = (given["max_supply"] == 0) & (after_outage["max_supply"] > 0)
        buses = model.ac.generators["bus"]
        return {"is_running": after_outage["is_running"] * ~has_tripped[:, buses]}
