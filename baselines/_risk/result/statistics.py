"""The arrays of a risk study, and the means and rankings that follow from them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from baselines._risk.ac import results as ac_results
from baselines._risk.caveats import (
    EARLIER_RULES,
    Caveat,
    capacity_caveats,
    caveats_of,
    collapse_caveats,
    old_rule_caveats,
    rules_kept_from_0_3,
)
from baselines._risk.outages import NamedOutages, OutageSet
from baselines._risk.remedy import WorstOutage
from baselines._risk.scenarios import Scenarios
from baselines._scoring.statistics import UNSEEN, Estimate, estimate_mean
from cascade_env import Events, Problem
from cascade_env._engine import elements_of
from cascade_env._support import Bools, Floats, Ints, Outage


class LineRoles(NamedTuple):
    """How much each line contributes to cascades in one role: starting or spreading them.

    Attributes:
        cascades: For each line, the number of cascades in which it has the role.
        expected_mw: For each line, the expected loss to those cascades, without the load that the
            outages themselves cut off.
    """

    cascades: Ints
    expected_mw: Floats

    def ranked(self) -> Ints:
        """The positions of the lines that ever have the role, the most harmful first."""
        return np.lexsort((-self.cascades, -self.expected_mw))[: np.count_nonzero(self.cascades)]


@dataclass(frozen=True, eq=False, repr=False)
class RiskStatistics:
    """The data of a `Risk`, whose docstring describes the fields, and the figures from them."""

    problem: Problem
    lines: Ints
    lost_mw: Floats
    cut_off_mw: Floats
    trips: Ints
    unfinished: Bools
    weights: Floats
    starters: LineRoles
    spreaders: LineRoles
    worst: list[WorstOutage]
    intact: Events | None
    failures: list[Outage]
    resumed: int
    weighted: bool
    rate: float | None
    today: Self | None
    _outages: OutageSet = field(kw_only=True)
    _unevenness: float = field(kw_only=True)  # the design effect of the weights
    _numbers: Ints = field(kw_only=True)  # each row's index in `_outages`
    _all_weights: Floats | None = field(kw_only=True)  # of a whole sample, with mean 1
    # The defaults also complete the results that release 0.2.0 pickled.
    lost_load: str = field(default="all", kw_only=True)
    scenarios: Scenarios | None = field(default=None, kw_only=True)
    _other_mw: Floats | None = field(default=None, kw_only=True)
    _has_earlier_rules: bool = field(default=False, kw_only=True)
    _is_of_release_0_3: bool = field(default=False, kw_only=True)
    _redone: int = field(default=0, kw_only=True)  # outages that had the old rule for collapse
    _ac: ac_results.AcResults | None = field(default=None, kw_only=True)

    @property
    def outages(self) -> Sequence[Outage]:
        """The harmful outages, worst first, in the form that `Problem` takes."""
        return NamedOutages(self.problem.grid, self._elements)

    @property
    def names(self) -> list[str]:
        """The name that the list of outages gives each harmful one. It is empty for none."""
        return self._outages.names_at(self._numbers)

    @property
    def other_lost_mw(self) -> Floats:
        """The demand that each outage loses and that is no customer's load, such as exports.

        It is 0 where `lost_load` is "all", as `lost_mw` then includes it.
        """
        return np.zeros(len(self.lost_mw)) if self._other_mw is None else self._other_mw

    @property
    def low_voltage_mw(self) -> Floats:
        """The part of `lost_mw` that is shed for low voltage. It is 0 with DC flows."""
        return self._found_in_ac("low_voltage_mw")

    @property
    def collapse_mw(self) -> Floats:
        """The part of `lost_mw` that is shed because an AC flow has no solution."""
        return self._found_in_ac("collapse_mw")

    def _found_in_ac(self, name: str) -> Floats:
        return self._ac.field(name, self._numbers) if self._ac else np.zeros(len(self.lost_mw))

    @property
    def left_out(self) -> str:
        """A sentence on the elements whose outages were not run. It is empty for a list."""
        return self._outages.left_out(self.problem.grid)

    @cached_property
    def caveats(self) -> list[Caveat]:
        """What changes the answer, such as a redispatch. It comes first in the summary."""
        today = (self.today or self).problem.grid
        found = caveats_of(self.problem.grid, today.limit, self.intact)
        capacity = capacity_caveats(self.problem.grid, self._elements[self.lost_mw > 0])
        earlier = [EARLIER_RULES] * self._has_earlier_rules
        earlier += rules_kept_from_0_3(self.problem.grid) if self._is_of_release_0_3 else []
        of_list = [Caveat(kind, text) for kind, text in self._outages.list_caveats]
        if not self._ac:
            return [*earlier, *of_list, *found, *capacity]
        earlier += old_rule_caveats(self._ac, self._redone)
        doubts = collapse_caveats(self._ac, self._numbers, self.weights * self.lost_mw)
        return [*earlier, *of_list, *found, *capacity, *doubts]

    @cached_property
    def _elements(self) -> Ints:
        return self._outages.elements(self._numbers)

    @property
    def tried(self) -> int:
        """The number of outages that were run, harmless ones included."""
        return self._outages.size

    @property
    def sampled(self) -> bool:
        """Whether the outages that were run are a random sample of a larger set."""
        return self._outages.is_sampled

    @property
    def scope(self) -> str:
        """Which outages were run, in words."""
        return str(self._outages)

    @property
    def cascades(self) -> int:
        """How many outages make a further line trip."""
        return int(np.count_nonzero(self.trips))

    @cached_property
    def cascade_share(self) -> Estimate:
        """The probability that an outage makes a further line trip."""
        return self._mean(self._numbers, self.trips > 0, 1.0)

    @cached_property
    def expected_loss_mw(self) -> Estimate:
        """The mean load lost to an outage and its cascade. This is the main figure."""
        return self._mean(self._numbers, self.lost_mw, self._demand)

    @cached_property
    def expected_cut_off_mw(self) -> Estimate:
        """The part of the expected loss that occurs before any line trips."""
        return self._mean(self._numbers, self.cut_off_mw, self._demand)

    @cached_property
    def expected_cascade_loss_mw(self) -> Estimate:
        """The part of the expected loss that is caused by lines tripping."""
        return self._mean(self._numbers, self.lost_mw - self.cut_off_mw, self._demand)

    @cached_property
    def expected_other_loss_mw(self) -> Estimate:
        """The mean of `other_lost_mw`. It is no part of the expected loss."""
        return self._mean(self._numbers, self.other_lost_mw, self._demand)

    @cached_property
    def change_mw(self) -> Estimate | None:
        """The expected loss with the upgrades minus that without, or None if there are none.

        Both studies run the same outages, so the interval is that of a paired difference.
        """
        if self.today is None:
            return None
        change = self.expected_loss_mw.mean - self.today.expected_loss_mw.mean
        if not self.sampled:
            return Estimate(change, (change, change))
        numbers = np.append(self._numbers, self.today._numbers)  # noqa: SLF001
        return self._mean(numbers, np.append(self.lost_mw, -self.today.lost_mw), self._demand, -1.0)

    @property
    def _demand(self) -> float:
        return float(self.problem.grid.demand.sum())

    def _mean(self, numbers: Ints, values: Any, most: float, least: float = 0.0) -> Estimate:
        """The weighted mean of `values` at the outages `numbers`, with 0 for all others.

        Each value lies between `least * most` and `most`.
        """
        if self._all_weights is None:
            mean = float(self.weights @ values)
            return Estimate(mean, (mean, mean))
        shares, weights = np.bincount(numbers, values / most, self.tried), self._all_weights
        mean = float(np.mean(weights * shares))
        low, high = estimate_mean(mean + weights * (shares - mean), least=least).interval
        # Allow for a blackout that the sample missed: the rule of three, at its effective size.
        unseen = min(UNSEEN * self._unevenness / self.tried, 1.0)
        low, high = min(low, mean + unseen * (least - mean)), max(high, mean + unseen * (1 - mean))
        return Estimate(most * mean, (most * low, most * high))


def roles_in(rows: Ints, mw: Floats, size: int) -> LineRoles:
    """For each of `size` elements, the number of padded rows that hold it, and their summed MW."""
    places = (rows % (size + 1)).ravel()  # the padding goes to an extra bin, which is then dropped
    sums: list[Any] = [
        np.bincount(places, w, size + 1)[:-1] for w in (None, mw.repeat(rows.shape[1]))
    ]
    return LineRoles(*sums)


def element_starters(risk: RiskStatistics) -> LineRoles:
    """Like `starters`, but by the numbers of the elements that fail, of any kind."""
    started = risk.trips > 0
    mw = (risk.weights * (risk.lost_mw - risk.cut_off_mw))[started]
    return roles_in(harmful_elements(risk)[started], mw, elements_of(risk.problem.grid).size)


def other_starters(risk: RiskStatistics) -> LineRoles:
    """The same without the lines."""
    roles = element_starters(risk)
    for column in roles:
        column[: risk.problem.grid.n_lines] = 0
    return roles


# The functions below give the rest of the package what is no public member of `Risk`.


def outage_set(risk: RiskStatistics) -> OutageSet:
    return risk._outages  # noqa: SLF001


def top_names(risk: RiskStatistics, top: int | None) -> list[str]:
    return outage_set(risk).names_at(risk._numbers[:top])  # noqa: SLF001


def design_effect(risk: RiskStatistics) -> float:
    return risk._unevenness  # noqa: SLF001


def harmful_elements(risk: RiskStatistics) -> Ints:
    """A padded row of element numbers for each harmful outage."""
    return risk._elements  # noqa: SLF001


def ac_results_of(risk: RiskStatistics) -> ac_results.AcResults | None:
    """None with DC flows."""
    return risk._ac  # noqa: SLF001


def shed_at_once_mw(risk: RiskStatistics) -> Floats:
    """The part of each `cut_off_mw` that is shed for low voltage or collapse."""
    return risk._found_in_ac("shed_at_once_mw")  # noqa: SLF001


def shedding_columns(risk: RiskStatistics, rows: Any) -> dict[str, Any]:
    """What was done for voltage after the harmful outages of these rows. It is empty in DC."""
    return risk._ac.shedding_columns(risk._numbers[rows]) if risk._ac else {}  # noqa: SLF001


def mean_turned_down(risk: RiskStatistics) -> Estimate:
    """Over the harmful outages, as the others count as 0."""
    return risk._mean(risk._numbers, risk._found_in_ac("turned_down_mw"), risk._demand)  # noqa: SLF001


def means_in_ac(risk: RiskStatistics) -> list[Estimate]:
    """The expected load shed for low voltage, and for collapse."""
    shed = risk.low_voltage_mw, risk.collapse_mw
    return [risk._mean(risk._numbers, mw, risk._demand) for mw in shed]  # noqa: SLF001
