"""The choices that public functions offer. Their docstrings explain them."""

from typing import Any, Literal, get_args

Limits = Literal["auto", "rated", "emergency", "margin"]
Dispatch = Literal["auto", "file"]
DcLines = Literal["fixed", "ignore"]
PhaseShifts = Literal["ignore", "fixed"]
Circuits = Literal["merged", "split"]
ExternalGrids = Literal["fixed", "balancing"]
Flow = Literal["dc", "ac"]
Slack = Literal["absorbing", "sharing"]
AtRating = Literal["overloaded", "allowed"]
ElementGroup = Literal["branches", "generators", "all", "lines"]
LostLoad = Literal["customers", "all"]
Termination = Literal["noisy", "worst_case", "per_island", "none"]
ActionKind = Literal["lambda", "loads", "dispatch", "operator"]
Observation = Literal["flat", "full", "summary", "graph", "padded_graph"]
Split = Literal["train", "validation", "test", "all"]
Track = Literal["outages", "grids", "buses", "operator"]
TrackGroup = Literal["outages", "grids"]


def check_choice(name: str, value: Any, literal: Any) -> None:
    *others, last = choices = get_args(literal)
    if value not in choices:
        listed = f"{', '.join(map(repr, others))} or {last!r}"
        raise ValueError(f"{name} must be {listed}, not {value!r}")
