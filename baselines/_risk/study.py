"""The study of one grid: its outages are simulated in blocks, journalled and summed up."""

import hashlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from baselines._reports.progress import counting_outages
from baselines._risk.ac.findings import Examiner
from baselines._risk.ac.results import AcResults
from baselines._risk.ac.voltages import VoltageLimits
from baselines._risk.blocks import (
    FAILED,
    Block,
    BlockRunner,
    other_demand,
    weights_of,
)
from baselines._risk.outages import OutageSet, lines_of
from baselines._risk.rates import unevenness
from baselines._risk.remedy import WorstOutage, trace_and_remedy
from baselines._risk.result import LineRoles, Risk
from baselines._risk.result.statistics import roles_in, shed_at_once_mw
from baselines._risk.screening import screen as screening
from baselines._risk.traces import DETAILED
from baselines._risk.watts import WATTS_PER_MW, check_demand
from baselines._studies.interrupts import interruptibly
from baselines._studies.journal import JOURNAL, Journal, check_journal
from baselines._studies.workers import as_they_finish, open_pool
from cascade_env import PowerFlowError, Problem, trace
from cascade_env._engine import Trait, cascade_of, elements_of, trace_cascade
from cascade_env._support import Floats, read_only, thread_count

FORMAT, VERSION = "cascade-env risk study", 3
TODAY = "today"  # the folder for the journal of the run without upgrades


@dataclass(frozen=True)
class Execution:
    """How the work is done. None of this changes a result."""

    workers: int | None
    scheduler: str | None
    screen: bool
    progress: bool

    def __post_init__(self) -> None:
        thread_count(self.workers)  # refuses a bad one before anything is written


@dataclass
class RiskStudy:
    """The same outages on one grid, with and without any upgrades."""

    planned: Problem
    today: Problem | None  # without the upgrades, if there are any
    outages: OutageSet
    rates: Floats | None  # by element
    lost_load: str
    version: int  # of the journal. An earlier one stays so, as that records its rules.

    def __post_init__(self) -> None:
        check_demand(self.planned.grid.name, self.planned.grid.demand.sum())
        self._customers_only = self.lost_load == "customers"
        self._weight = float(self.outages.size)
        if self.rates is not None:
            self._weight = sum(float(weights.sum()) for weights in self._weights())
        if not self._weight > 0:
            raise ValueError("by these failure rates, none of the outages can happen")

    def run(self, folder: Path | None, execution: Execution) -> Risk:
        """The result, whose `worst` holds only the traces at hand until `with_details`."""
        journal = self._journal(self.planned, folder)  # refuses another study's before any work
        before, self._may_keep_old_rule = None, True
        if self.today:
            own = self._journal(self.today, folder and folder / TODAY)
            if self.planned.grid.flow == "ac":  # the two are compared, so they need one rule
                sides = (self.planned, journal), (self.today, own)
                self._may_keep_old_rule = all(self._stored(*each)[0].has_old_rule for each in sides)
            before = self._run(self.today, own, execution, None)
        return self._run(self.planned, journal, execution, before)

    def check_journals(self, folder: Path) -> None:
        """Refuse, without writing anything, those of another study."""
        for problem, own in ((self.planned, folder), (self.today, folder / TODAY)):
            if problem and (own / JOURNAL).exists():
                Journal(own, self.header(problem))

    def header(self, problem: Problem) -> dict[str, Any]:
        """What identifies the study in a journal."""
        grid, members, rates = problem.grid, self.outages.members, None
        if self.rates is not None:
            used = self.rates[: max(grid.n_lines, members.max(initial=0) + 1)]
            rates = hashlib.sha256(used.tobytes()).hexdigest()[:12]
        header = {
            "format": FORMAT,
            "version": self.version,
            "problem": problem.describe(),
            "outages": self.outages.describe(),
            "blocks": len(self.outages.blocks()),
            "failure rates": rates,
        }
        if self.version == 1:
            return header
        irregular = np.sin(np.outer([1, 2, 3], np.arange(1, grid.n_buses + 1) ** 2))
        fingerprints = {
            "generators, DC lines or transformers": elements_of(grid).fingerprint(members.tolist()),
            "customers' load": (irregular @ other_demand(grid) * self._customers_only).tolist(),
        }
        if grid.flow == "ac":
            limits = VoltageLimits(grid)
            given = np.nan_to_num([limits.least, limits.most], posinf=0, neginf=0)
            fingerprints["voltage limits"] = (given @ irregular.T).ravel().tolist()
        return header | {
            "lost load": self.lost_load,
            "scenarios": None,
            "fingerprints": fingerprints,
        }

    def _journal(self, problem: Problem, folder: Path | None) -> Journal | None:
        if not folder:
            return None
        folder.mkdir(exist_ok=True)
        return Journal(folder, self.header(problem))

    def _weights(self) -> Iterator[Floats]:
        for block in self.outages.blocks():
            yield weights_of(self.outages.elements(np.arange(block.start, block.stop)), self.rates)

    def _run(
        self, problem: Problem, journal: Journal | None, execution: Execution, today: Risk | None
    ) -> Risk:
        intact = None
        with suppress(PowerFlowError):
            intact = interruptibly(lambda: trace(problem))
        totals, redone = self._stored(problem, journal)
        left = [block for block in self.outages.blocks() if block.start not in totals.records]
        resumed, size = self.outages.size - sum(map(len, left)), self.outages.size
        is_balanced = intact is not None and intact.cut_off_mw < 0.5 / WATTS_PER_MW
        may_screen = execution.screen and is_balanced and cascade_of(problem).has(Trait.LOW_RANK)
        screened = may_screen and screening.pays_off(problem.grid, size)
        if intact and self._customers_only:
            intact = interruptibly(lambda: trace_cascade(cascade_of(problem).for_customers()))
        runner = BlockRunner(problem, self.rates, screened, self._customers_only)
        jobs = ((b, (b.start, self.outages.elements(np.arange(b.start, b.stop)))) for b in left)
        folder = journal.path.parent if journal else None
        with (
            open_pool(BlockRunner.run, runner, execution.workers, execution.scheduler) as pool,
            counting_outages(resumed, size, folder, execution.progress) as count,
        ):
            for numbers, outcome in as_they_finish(pool, jobs):
                if isinstance(outcome, BaseException):
                    raise outcome
                if journal:
                    journal.add(outcome.to_row())
                totals.add(outcome)
                count(len(numbers))
        worst = [WorstOutage(*each, None) for each in runner.traces.by_outage().items()]
        return self._summarize(
            problem,
            totals,
            worst=worst,
            intact=intact,
            resumed=resumed,
            today=today,
            _redone=redone,
        )

    def _stored(self, problem: Problem, journal: Journal | None) -> tuple["_Totals", int]:
        """The journal's results, and the number of its outages that must be run again.

        Results of the old rule for voltage collapse are used only if no other is needed.
        """
        new, old = _Totals(problem.grid.n_lines), _Totals(problem.grid.n_lines, has_old_rule=True)
        parse = partial(Block.from_row, version=self.version, is_ac=problem.grid.flow == "ac")
        for block in journal.rows(parse) if journal else ():
            (old if block.has_old_rule else new).add(block)
        blocks = self.outages.blocks()
        if self._may_keep_old_rule and not new.records and len(old.records) == len(blocks):
            return old, 0
        stale = old.records.keys() - new.records.keys()
        return new, sum(len(block) for block in blocks if block.start in stale)

    def _ac_results(self, problem: Problem, totals: "_Totals") -> AcResults | None:
        if not totals.findings:
            return None
        found = np.concatenate([totals.findings.pop(first) for first in sorted(totals.findings)])
        if totals.has_old_rule:  # its voltages and loadings are those after the shedding
            rows = np.flatnonzero(found["shed_at_once_mw"])
            measure = Examiner(problem, self._customers_only).measure_before_shedding
            interruptibly(
                lambda: measure(found, rows, self.outages.elements(found["number"][rows]))
            )
        return AcResults(problem, self.outages, found, totals.has_old_rule)

    def _summarize(self, problem: Problem, totals: "_Totals", **rest: Any) -> Risk:
        grid, chosen = problem.grid, self.outages
        records = np.concatenate([totals.records.pop(first) for first in sorted(totals.records)])
        failed = records["number"][records["trips"] == FAILED]
        lost = records["cut_off"] + records["cascaded"]
        order = np.lexsort((-records["other"], -records["trips"], -lost))
        records = records[order[: len(order) - len(failed)]]  # those that failed come last
        elements = chosen.elements(records["number"])
        lines, started = lines_of(grid, elements), records["trips"] > 0
        weights = weights_of(elements, self.rates) / self._weight
        part = weights[started] * records["cascaded"][started] / WATTS_PER_MW
        rate, design_effect = None, 1.0
        if self.rates is not None and chosen.k == 1:
            rate = float(self.rates[chosen.members].sum()) if chosen.is_sampled else self._weight
        if self.rates is not None and chosen.is_sampled:
            design_effect = unevenness(self.rates[chosen.members], chosen.k)
        all_weights = np.concatenate(list(self._weights())) if chosen.is_sampled else None
        return Risk(
            problem=problem,
            lines=read_only(lines),
            lost_mw=read_only((records["cut_off"] + records["cascaded"]) / WATTS_PER_MW),
            cut_off_mw=read_only(records["cut_off"] / WATTS_PER_MW),
            trips=read_only(records["trips"].copy()),
            unfinished=read_only(records["unfinished"].copy()),
            weights=read_only(weights),
            starters=roles_in(lines[started], part, grid.n_lines),
            spreaders=LineRoles(totals.spreads, totals.spread_mw() / self._weight),
            failures=list(map(grid.named_outage, chosen.elements(failed))),
            weighted=self.rates is not None,
            rate=rate,
            lost_load=self.lost_load,
            **rest,
            _outages=chosen,
            _unevenness=design_effect,
            _numbers=records["number"].copy(),
            _all_weights=None if all_weights is None else all_weights / all_weights.mean(),
            _other_mw=read_only(records["other"] / WATTS_PER_MW),
            _has_earlier_rules=self.version == 1,
            _is_of_release_0_3=self.version == 2,
            _ac=self._ac_results(problem, totals),
        )


def journal_version(folder: Path, has_upgrades: bool) -> int:
    """That of the study in `folder`, or the newest. A foreign file in its place is refused."""
    version = check_journal(folder, FORMAT, VERSION)
    if has_upgrades:
        check_journal(folder / TODAY, FORMAT, VERSION)
    return version


def with_details(risk: Risk) -> Risk:
    """With a trace and a remedy for each of the worst cascades, or else lasting overloads.

    Load that is shed for voltage before any trip counts here as lost to a cascade.
    """
    started, shed = risk.trips > 0, shed_at_once_mw(risk)
    is_troubled = started | risk.unfinished | (shed > 0)
    cascaded = np.rint((risk.lost_mw - risk.cut_off_mw + shed) * WATTS_PER_MW)
    by_harm = np.argsort(-(cascaded + started + is_troubled), kind="stable")
    known, customers_only = (
        {each.outage: each.events for each in risk.worst},
        risk.lost_load == "customers",
    )
    worst = [
        trace_and_remedy(
            risk.problem, risk.outages[at], customers_only, known.get(risk.outages[at])
        )
        for at in by_harm[: min(DETAILED, is_troubled.sum())].tolist()
    ]
    return replace(risk, worst=worst, today=risk.today and with_details(risk.today))


class _Totals:
    """The finished blocks. They are summed in index order, so timing changes no result."""

    def __init__(self, lines: int, has_old_rule: bool = False) -> None:
        self.has_old_rule = has_old_rule
        self.records: dict[int, Any] = {}
        self.findings: dict[int, Any] = {}
        self.spreads = np.zeros(lines, np.int64)
        self._spread_mw: dict[int, tuple[Any, Floats]] = {}

    def add(self, block: Block) -> None:
        self.records[block.first] = block.records
        if block.findings is not None:
            self.findings[block.first] = block.findings
        self.spreads += block.spreads
        lines = np.flatnonzero(block.spread_mw)
        self._spread_mw[block.first] = lines, block.spread_mw[lines]

    def spread_mw(self) -> Floats:
        total = np.zeros(len(self.spreads))
        for _, (lines, mw) in sorted(self._spread_mw.items()):
            total[lines] += mw
        return total
