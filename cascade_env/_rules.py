"""Rules beyond the paper's, which are options of a problem."""

import math
from dataclasses import dataclass
from numbers import Real


@dataclass(frozen=True)
class TimedRelay:
    """An overloaded line heats up at `(1 + ε) * loading - 1` a second, and the worst trips first.

    Attributes:
        seconds_at_150: How long a cold line lasts at 150% of its limit.
        step_seconds: How long a step lasts. The controller acts at its start.
    """

    seconds_at_150: float = 15
    step_seconds: float = 60

    def __post_init__(self) -> None:
        _require_numbers(self, least=1e-6)


@dataclass(frozen=True)
class Ramping:
    """After the outage and each trip, generators ramp or trip before any load is shed.

    Attributes:
        share: A bus's ramp, as a share of its `max_supply`.
        least: The least ramp, in MW.
    """

    share: float = 0.05
    least: float = 1.0

    def __post_init__(self) -> None:
        _require_numbers(self, least=0)


def _require_numbers(options: object, least: float) -> None:
    for name, value in vars(options).items():
        if not (isinstance(value, Real) and least <= float(value) < math.inf):
            raise ValueError(f"{name} must be a finite number of at least {least:g}, not {value!r}")
        vars(options)[name] = float(value)
