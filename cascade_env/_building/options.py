"""The choices that `load_grid` offers."""

from dataclasses import dataclass

CHOICES = {
    "limits": ("auto", "rated", "emergency", "margin"),
    "dispatch": ("auto", "file"),
    "dc_lines": ("fixed", "ignore"),
    "phase_shifts": ("ignore", "fixed"),
    "circuits": ("merged", "split"),
    "external_grids": ("fixed", "balancing"),
    "flow": ("dc", "ac"),
    "slack": ("absorbing", "sharing"),
    "at_rating": ("overloaded", "allowed"),
}


@dataclass(frozen=True)
class Options:
    limits: str
    dispatch: str
    dc_lines: str
    phase_shifts: str
    circuits: str
    external_grids: str
    flow: str = "dc"
    slack: str = "absorbing"
    at_rating: str = "overloaded"

    def __post_init__(self) -> None:
        for name, (*others, last) in CHOICES.items():
            if (value := getattr(self, name)) not in (*others, last):
                choices = f"{', '.join(map(repr, others))} or {last!r}"
                raise ValueError(f"{name} must be {choices}, not {value!r}")
