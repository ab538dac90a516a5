"""What a user has chosen in a call of `load_grid`."""

from dataclasses import dataclass, fields

from cascade_env._support import choices


@dataclass(frozen=True)
class Options:
    limits: choices.Limits
    dispatch: choices.Dispatch
    dc_lines: choices.DcLines
    phase_shifts: choices.PhaseShifts
    circuits: choices.Circuits
    external_grids: choices.ExternalGrids
    flow: choices.Flow = "dc"
    slack: choices.Slack = "absorbing"
    at_rating: choices.AtRating = "overloaded"

    def __post_init__(self) -> None:
        for field in fields(self):
            choices.check_choice(field.name, getattr(self, field.name), field.type)
