"""Rules beyond the paper's, which are options of a problem."""

import math
from dataclasses import dataclass
from numbers import Real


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
        _require_numbers(self, least=1e-6)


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
        _require_numbers(self, least=0)


def _require_numbers(options: object, least: float) -> None:
    for name, value in vars(options).items():
        if not (isinstance(value, Real) and least <= float(value) < math.inf):
            raise ValueError(f"{name} must be a finite number of at least {least:g}, not {value!r}")
        vars(options)[name] = float(value)
