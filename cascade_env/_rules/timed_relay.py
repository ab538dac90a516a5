"""Timed relays."""

from dataclasses import dataclass

import numpy as np

from cascade_env._grid import Grid
from cascade_env._kernels.rules.model import TOGETHER, TOGETHER_IN_AC, Model, Relay
from cascade_env._rules.declaration import Arrays, Field, Rule, Trait, require_numbers


@dataclass(frozen=True)
class TimedRelay:
    """A rule under which overloaded lines trip after a delay, one at a time.

    Each line accumulates *heat* at the rate `(1 + ε) * loading - 1` per second, where ε is the
    noise and the loading is `abs(flow) / limit`. The heat never falls under 0, and the line trips
    when it reaches `seconds_at_150 / 2`. So the higher the overload, the sooner the trip. Pass the
    rule as `Problem(relay=TimedRelay())`.

    Attributes:
        seconds_at_150: How long a line with no heat lasts at 150% of its limit.
        step_seconds: How long a step lasts. The controller acts at its start.
    """

    seconds_at_150: float = 15
    step_seconds: float = 60

    def __post_init__(self) -> None:
        require_numbers(self, least=1e-6)


class TimedRelayRule(Rule):
    name, argument, option_type = "a timed relay", "relay", TimedRelay
    traits = Trait.DC_FLOWS | Trait.FLOWS_SCALE | Trait.LOW_RANK
    fields = (
        Field("heat", "line", is_in_state=True),
        Field("tripped_seconds", "line"),
        Field("lost_before", "line"),
    )
    option: TimedRelay

    @property
    def title(self) -> str:
        return f"timed relays (steps of {self.option.step_seconds:g} s)"

    def equip(self, model: Model, grid: Grid) -> Model:
        together = TOGETHER_IN_AC if grid.flow == "ac" else TOGETHER
        trip_heat = self.option.seconds_at_150 / 2
        return model._replace(relay=Relay(trip_heat, self.option.step_seconds, together))

    def first_values(self, grid: Grid) -> Arrays:
        return {"heat": np.zeros(grid.n_lines)}

    def resumed_values(self, model: Model, given: Arrays, after_outage: Arrays) -> Arrays:
        return {"heat": given["heat"] * (given["tripped_at"] < 0)}
