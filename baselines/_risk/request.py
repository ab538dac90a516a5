"""What a user asks of a risk study: its rules, and the names that it must find in a grid."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from baselines._risk import rates as rating
from baselines._risk.changes import upgrades_by_line, with_load_factor, with_upgrades
from baselines._risk.outages import PADDING, Listed, OutageSet
from baselines._risk.rules import Rules
from baselines._risk.study import RiskStudy
from cascade_env import (
    Grid,
    NoNoise,
    Problem,
    Ramping,
    TimedRelay,
    read_failure_rates,
    read_outages,
)
from cascade_env._engine import elements_of, names_of
from cascade_env._support import Floats

Caveats = tuple[tuple[str, str], ...]
"""What was left out of a list: the kind and the text of each `Caveat`."""


class Named(NamedTuple):
    """All that a request names, by the numbers of the elements in one grid."""

    outages: list[Listed] | None
    rates: dict[int, float] | None
    default_rate: float
    upgrades: dict[int, Any]
    list_caveats: Caveats = ()
    is_stale: bool = False  # whether the outages must be read anew, being of another snapshot


@dataclass
class Request:
    """The arguments of `assess_risk` that hold for every snapshot and load factor."""

    rules: Rules
    k: int
    sample: int | str | None
    seed: int
    outages: Any
    failure_rates: Any
    upgrades: Mapping[Any, Any]
    horizon: int
    relay: TimedRelay | None
    rebalancing: Ramping | None

    def __post_init__(self) -> None:
        # The result of `read_outages` knows what was left out of it.
        self._given_caveats: Caveats = (
            getattr(self.outages, "caveats", ()) if isinstance(self.outages, list) else ()
        )
        if self.outages is None:
            return
        if self.rules.elements not in (None, "lines"):  # "lines" is part of the earlier rules
            raise ValueError("a list of outages names its own elements, so it takes no elements")
        if isinstance(self.outages, os.PathLike):
            self.outages = [self.outages]
        elif not isinstance(self.outages, Mapping):
            self.outages = list(self.outages)  # it may be read more than once

    def read(self, grid: Grid) -> Named:
        """Find the names in `grid`, and read any files."""
        given, rates, default = self.failure_rates, None, np.nan
        if isinstance(given, str | os.PathLike):
            given = read_failure_rates(given, grid, by_name=True)
        if given is not None:
            rates, default = rating.given_rates(grid, given)
        outages, caveats = (None, ()) if self.outages is None else self._listed(grid)
        upgrades = upgrades_by_line(grid, self.upgrades)
        return Named(outages, rates, default, upgrades, caveats)

    def study(self, grid: Grid, named: Named, load_factor: float) -> RiskStudy:
        if named.is_stale:
            outages, caveats = self._listed(grid)
            named = named._replace(outages=outages, list_caveats=caveats)
        loaded = with_load_factor(grid, load_factor)
        today = Problem(loaded, [], self.horizon, NoNoise(), "none", self.relay, self.rebalancing)
        planned = (
            today.replace(grid=with_upgrades(loaded, named.upgrades)) if named.upgrades else today
        )
        rates = None
        if named.rates is not None:
            rates = rating.rates_by_element(grid, named.rates, named.default_rate)
        group = self._group(grid, rates)
        chosen = OutageSet(
            loaded, self.k, named.outages, self.sample, self.seed, group, named.list_caveats
        )
        if rates is not None:
            if chosen.is_listed and (chosen.elements(np.arange(chosen.size)) == PADDING).any():
                raise ValueError(
                    "failure rates cannot weigh outages of different sizes against each other"
                )
            rates = rating.complete_rates(grid, rates, chosen.members)
            rating.check_products(rates, chosen)
        before = today if self.upgrades else None
        return RiskStudy(planned, before, chosen, rates, self.rules.lost_load, self.rules.version)

    def _group(self, grid: Grid, rates: Floats | None) -> str:
        if self.rules.elements is not None:
            return self.rules.elements
        # Rates for the lines alone ask for a study of the lines alone.
        dc_lines = elements_of(grid).numbers["dc"]
        lacks_dc = rates is not None and len(dc_lines) > 0 and np.isnan(rates[dc_lines]).all()
        return "lines" if lacks_dc or self.rules.version == 1 else "branches"

    def _listed(self, grid: Grid) -> tuple[list[Listed], Caveats]:
        names, caveats = names_of(grid), self._given_caveats
        if isinstance(self.outages, Mapping):
            return [(names.outage(each), str(name)) for name, each in self.outages.items()], ()
        listed = []
        for item in self.outages:
            outages = read_outages(item, grid) if isinstance(item, os.PathLike) else [item]
            caveats += getattr(outages, "caveats", ())
            for each in outages:
                name = getattr(each, "name", "") if isinstance(each, list) else ""
                listed.append((names.outage(each), name or ""))
        return listed, caveats
