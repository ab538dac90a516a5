"""Running a risk study for each of several snapshots and load factors."""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from rich.console import Console
from rich.progress import track

from baselines._risk.changes import checked_load_factor
from baselines._risk.envelope import Envelope
from baselines._risk.files import study_folder, write_tables
from baselines._risk.matching import carried_over, element_keys
from baselines._risk.request import Request
from baselines._risk.result import Risk
from baselines._risk.result.columns import columns_of
from baselines._risk.result.statistics import ac_results_of
from baselines._risk.scenarios import Scenarios
from baselines._risk.study import FORMAT, Execution, RiskStudy, journal_version
from baselines._studies.journal import JOURNAL, Journal
from cascade_env import Grid, PowerFlowError, list_snapshots, load_grid
from cascade_env._engine import provenance_of
from cascade_env._support import OutputFolder, whole_number

MAX_SCENARIOS = 100_000
SEARCHED = 16  # snapshots, and load factors, among which one scenario must be fit to study
SUBFOLDER = "scenarios"


class Scenario(NamedTuple):
    label: str
    snapshot: str | None
    load_factor: float


class _CannotBeStudied(Exception):
    """A scenario's grid has no solution or no demand, or does not fit the request."""


def are_several(snapshot: Any, load_factor: Any) -> bool:
    return _is_list(load_factor) or _are_snapshots(snapshot)


class Series:
    """One request, for each snapshot at each load factor. Only one grid is held at a time."""

    def __init__(
        self, source: Any, request: Request, snapshot: Any, load_factor: Any, loadings: float | None
    ) -> None:
        self._source, self._request, self._loadings = source, request, loadings
        factors = list(load_factor) if _is_list(load_factor) else [load_factor]
        factors, snapshots = (
            list(dict.fromkeys(map(checked_load_factor, factors))),
            self._snapshots(snapshot),
        )
        whole_number("the number of scenarios", len(snapshots) * len(factors), 1, MAX_SCENARIOS)
        self._scenarios = [
            Scenario(_label(each, factor, _is_list(load_factor)), each, factor)
            for each in snapshots
            for factor in factors
        ]
        self._loaded: tuple[str | None, Grid] | None = None
        study = self._first_study(snapshots, factors)  # refuses what is wrong for all
        self._is_ac = study.planned.grid.flow == "ac"
        which = hashlib.sha256(json.dumps(self._scenarios).encode()).hexdigest()[:12]
        scenarios = {"count": len(self._scenarios), "which": which}
        self._header = study.header(study.planned) | {"scenarios": scenarios}

    def check_folders(self, folder: Path) -> None:
        """Refuse, before any work, what a scenario would refuse in its own folder."""
        if (folder / JOURNAL).exists():
            Journal(folder, self._header)
        if os.path.lexists(folder / SUBFOLDER) and not (folder / SUBFOLDER).is_dir():
            raise FileExistsError(f"cannot write into {folder / SUBFOLDER}: it is not a folder")
        follows_work = False
        for number, scenario in enumerate(self._scenarios, 1):
            own = folder / self._subfolder(number)
            if own.exists():
                self._output(own)
                version = journal_version(own, bool(self._request.upgrades))
                if version > self._request.rules.version and (own / JOURNAL).exists():
                    raise ValueError(f"the study in {own} has later rules than its series; move it")
            # Comparing a journal takes its grid. Those that come before any work wait for the run.
            if follows_work and (own / JOURNAL).exists():
                with suppress(_CannotBeStudied):
                    self._study(scenario)[0].check_journals(own)
            follows_work |= not (own / "risk.csv").exists()

    def run(self, folder: Path | None, execution: Execution) -> Risk:
        """The result of the scenario with the highest expected loss, with its `scenarios`."""
        if folder:
            Journal(folder, self._header)  # it has no rows, but keeps other studies out
        rows, envelope = [], Envelope()
        worst: tuple[Risk, str] | None = None
        for number, scenario in self._numbered(execution.progress):
            own = self._subfolder(number)
            try:
                study, skipped = self._study(scenario)
                risk = self._run_one(study, folder and folder / own, execution)
            except (_CannotBeStudied, PowerFlowError) as error:
                rows.append(_failed_row(scenario, str(error)))
                continue
            except (ValueError, OSError, KeyboardInterrupt) as error:
                kept = f", and those before it are kept in {folder}" * bool(folder)
                error.add_note(f"This was scenario {number:,} ({scenario.label}){kept}.")
                raise
            rows.append(_row(scenario, risk, own * bool(folder), skipped))
            envelope.add(scenario.label, element_keys(risk.problem.grid), risk)
            if worst is None or _harm(risk) > _harm(worst[0]):
                worst = risk, scenario.label
        if worst is None:
            raise ValueError(f"no scenario can be studied: {rows[0]['error']}")
        each = {heading: [row.get(heading) for row in rows] for heading in max(rows, key=len)}
        return replace(worst[0], scenarios=Scenarios(each, envelope.columns(), worst[1]))

    def _numbered(self, progress: bool) -> Iterator[tuple[int, Scenario]]:
        console = Console(stderr=True)
        return enumerate(
            track(self._scenarios, "Scenarios", console=console, disable=not progress), 1
        )

    def _subfolder(self, number: int) -> str:
        return f"{SUBFOLDER}/{number:0{len(str(len(self._scenarios)))}}"

    def _output(self, folder: Path) -> OutputFolder:
        tables = ["loadings.csv"] * (self._loadings is not None)
        return study_folder(folder, FORMAT, tables, self._is_ac)

    def _study(self, scenario: Scenario) -> tuple[RiskStudy, int]:
        """With the number of listed outages that it skips."""
        try:
            grid = self._grid(scenario.snapshot)
            named = carried_over(self._named, self._keys, element_keys(grid))
            skipped = len(self._named.outages or ()) - len(named.outages or ())
            if named.outages == []:  # all are skipped, which leaves the intact grid
                named = named._replace(outages=[((), "")], rates=None)
            return self._request.study(grid, named, scenario.load_factor), skipped
        except ValueError as error:
            raise _CannotBeStudied(error) from None

    def _run_one(self, study: RiskStudy, folder: Path | None, execution: Execution) -> Risk:
        execution = replace(execution, progress=False)
        if folder is None:
            return study.run(None, execution)
        output = self._output(folder)
        with output.claimed():
            risk = study.run(folder, execution)
            write_tables(risk, output, self._loadings)
        return risk

    def _grid(self, snapshot: str | None) -> Grid:
        if self._loaded is None or self._loaded[0] != snapshot:
            options = self._request.rules.loading
            self._loaded = snapshot, load_grid(self._source, snapshot=snapshot, **options)
        return self._loaded[1]

    def _snapshots(self, given: Any) -> list[str | None]:
        """Their labels, each once. One that the network lacks is refused before any work."""
        if given is None:
            return [None]
        labels = list_snapshots(self._source)
        if not labels:
            raise ValueError("only a PyPSA network has snapshots, and this grid is not one")
        if isinstance(given, str) and given == "all":
            return list(labels)
        known, found = set(labels), list[str | None]()
        for each in given if _are_snapshots(given) else [given]:
            text = ",".join(map(str, each)) if isinstance(each, tuple) else str(each)
            is_position = isinstance(each, Integral | str) and text.removeprefix("-").isdecimal()
            if text not in known and is_position and -len(labels) <= int(text) < len(labels):
                text = labels[int(text)]
            elif text not in known and _in_full(text) not in known:  # the reader says why
                load_grid(self._source, snapshot=text, **self._request.rules.loading)
            found.append(text)
        return list(dict.fromkeys(found))

    def _first_study(self, snapshots: list[str | None], factors: list[float]) -> RiskStudy:
        """The first that can be made. The request's names are read in its snapshot."""
        errors = []
        for at in _spread(len(snapshots)):
            try:
                grid = self._grid(snapshots[at])
                self._named, self._keys = self._request.read(grid), element_keys(grid)
            except ValueError as error:
                errors.append(error)
                continue
            for place in _spread(len(factors)):
                try:
                    return self._request.study(grid, self._named, factors[place])
                except ValueError as error:
                    errors.append(error)
        if len(self._scenarios) > 1:
            errors[0].add_note("No other scenario that was tried can be studied either.")
        raise errors[0]


def _spread(count: int) -> list[int]:
    """Up to `SEARCHED` of so many places, evenly spread."""
    return np.unique(np.linspace(0, count - 1, SEARCHED).round().astype(int)).tolist()


def _in_full(label: str) -> str:
    """A snapshot's label with its time spelled as in PyPSA's, if it has one."""
    import pandas

    period, comma, time = label.rpartition(",")
    try:
        return f"{period}{comma}{pandas.Timestamp(time)}"
    except (ValueError, OverflowError):
        return label


def _is_list(value: Any) -> bool:
    return (
        isinstance(value, Iterable) and not isinstance(value, str) and getattr(value, "ndim", 1) > 0
    )


def _are_snapshots(value: Any) -> bool:
    """A tuple is one snapshot: its investment period and its time."""
    return (
        value == "all"
        if isinstance(value, str)
        else _is_list(value) and not isinstance(value, tuple)
    )


def _label(snapshot: str | None, factor: float, names_factor: bool) -> str:
    parts = [snapshot, f"load factor {factor:.10g}" * (names_factor or snapshot is None)]
    return ", ".join(filter(None, parts))


def _harm(risk: Risk) -> tuple[float, int, int]:
    return risk.expected_loss_mw.mean, risk.cascades, len(risk.lost_mw)


def _failed_row(scenario: Scenario, error: str) -> dict[str, Any]:
    """It has no figures."""
    return _names(scenario) | {"folder": "", "worst_outage": "", "caveats": "", "error": error}


def _names(scenario: Scenario) -> dict[str, Any]:
    return {
        "scenario": scenario.label,
        "snapshot": scenario.snapshot or "",
        "load_factor": scenario.load_factor,
    }


def _row(scenario: Scenario, risk: Risk, folder: str, skipped: int) -> dict[str, Any]:
    """The scenario's row of scenarios.csv."""
    grid, loss = risk.problem.grid, risk.expected_loss_mw
    change = {"change_mw": risk.change_mw.mean} if risk.change_mw else {}
    in_ac = {}
    if ac := ac_results_of(risk):
        in_ac = {
            "expected_low_voltage_mw": float(risk.weights @ risk.low_voltage_mw),
            "expected_collapse_mw": float(risk.weights @ risk.collapse_mw),
            "voltage_outages": len(ac.violating),
            "disagreeing_outages": len(ac.disagreeing),
        }
    return {
        **_names(scenario),
        "folder": folder,
        "demand_mw": float(grid.demand.sum()),
        "tried": risk.tried,
        "cascades": risk.cascades,
        "expected_loss_mw": loss.mean,
        "expected_loss_low_mw": loss.interval[0],
        "expected_loss_high_mw": loss.interval[1],
        **change,
        "expected_other_loss_mw": risk.expected_other_loss_mw.mean,
        "largest_loss_mw": float(risk.lost_mw.max(initial=0)),
        "worst_outage": "".join(columns_of(risk, "outages", 1)["outage"]),
        "redispatched_mw": provenance_of(grid).redispatched_mw,
        "caveats": " ".join(caveat.kind for caveat in risk.caveats),
        "unfinished": int(risk.unfinished.sum()),
        "failures": len(risk.failures),
        "skipped": skipped,
        "resumed": risk.resumed,
        **in_ac,
        "error": "",
    }
