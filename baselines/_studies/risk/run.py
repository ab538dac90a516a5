"""Running a study of risk."""

import hashlib
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from baselines._reports.progress import counting_outages
from baselines._studies.journal import Journal, check_journal
from baselines._studies.risk import screen as screening
from baselines._studies.risk.blocks import FAILED, WATTS, Block, Simulator, weights_of
from baselines._studies.risk.outages import NO_LINE, OutageSet
from baselines._studies.risk.remedy import look_into
from baselines._studies.risk.report import report_folder, write_report
from baselines._studies.risk.result import LineRoles, Risk
from baselines._studies.risk.scenario import rates_by_line, with_load_factor, with_upgrades
from baselines._studies.workers import as_they_finish, open_pool
from cascade_env import (
    Grid,
    NoNoise,
    PowerFlowError,
    Problem,
    Ramping,
    TimedRelay,
    load_grid,
    trace,
)
from cascade_env._support import Floats, OutageLike, OutputFolder, read_only, thread_count

FORMAT, VERSION = "cascade-env risk study", 1
DETAILED = 5  # cascades, or lasting overloads, that are traced and remedied
USUAL_RELAY, USUAL_RAMPING = TimedRelay(), Ramping()


def assess_risk(
    grid: Any,
    k: int = 1,
    *,
    outages: Iterable[OutageLike] | None = None,
    sample: int | None = None,
    seed: int = 0,
    failure_rates: Any = None,
    load_factor: float = 1.0,
    upgrades: Mapping[Any, float] | None = None,
    horizon: int = 16,
    relay: TimedRelay | None = USUAL_RELAY,
    rebalancing: Ramping | None = USUAL_RAMPING,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    screen: bool = True,
    progress: bool = True,
) -> Risk:
    """Let each outage cascade with no control, no noise and no termination, and sum up the harm.

    Args:
        grid: A `Grid`, or anything that `load_grid` takes.
        k: The lines in an outage. All singles and up to 20,000,000 pairs are run; more are sampled.
        outages: A list to run instead.
        sample: How many to draw. By default 100,000 where not all are run.
        seed: Picks the sample.
        failure_rates: For each line, in order or by name. An outage weighs their product.
        load_factor: Multiplies every demand and every supply.
        upgrades: Raised limits in MW, by line. The grid is then also run without, as `today`.
        horizon: T. With the usual relay, 16 is 900 s.
        relay: As in `Problem`; None trips all overloaded lines at once.
        rebalancing: As in `Problem`; None scales islands down.
        out: A folder for the report, the tables and a journal. Run again, the study goes on
            where it stopped. A folder in which it would replace someone else's file is refused.
        workers: Local threads; by default all cores.
        scheduler: The address of a Dask scheduler, to use its cluster instead.
        screen: Whether to spare harmless outages their power flow. It changes no result.
        progress: Whether to show a progress bar on standard error.
    """
    output = None if out is None else _checked_folder(Path(out), bool(upgrades))
    loaded = with_load_factor(grid if isinstance(grid, Grid) else load_grid(grid), load_factor)
    today = Problem(loaded, [], horizon, NoNoise(), "none", relay, rebalancing)
    planned = today.replace(grid=with_upgrades(loaded, upgrades)) if upgrades else today
    chosen = OutageSet(loaded, k, outages, sample, seed)
    rates = None if failure_rates is None else _checked_rates(loaded, failure_rates, chosen)
    study = _Study(chosen, rates, workers, scheduler, screen, progress)
    folder = output.path if output else None
    with output.claimed() if output else nullcontext():
        journal = study.journal(planned, folder)  # refuses another study's folder before any work
        before = None
        if upgrades:
            before = study.run(today, study.journal(today, folder and folder / "today"), None)
        risk = study.run(planned, journal, before)
        if output:
            write_report(risk, output)
    return risk


def _checked_folder(path: Path, has_upgrades: bool) -> OutputFolder:
    check_journal(path, FORMAT, VERSION)
    if has_upgrades:
        check_journal(path / "today", FORMAT, VERSION)
    return report_folder(path, FORMAT)


def _checked_rates(grid: Grid, given: Any, chosen: OutageSet) -> Floats:
    if not chosen.is_listed:
        return rates_by_line(grid, given, np.arange(grid.n_lines))
    listed = chosen.lines(np.arange(chosen.size))
    if (listed == NO_LINE).any():
        raise ValueError("failure rates cannot weigh outages of different sizes against each other")
    return rates_by_line(grid, given, np.unique(listed))


@dataclass
class _Study:
    """What the runs with and without upgrades share."""

    outages: OutageSet
    rates: Floats | None
    workers: int | None
    scheduler: str | None
    screen: bool
    progress: bool

    def __post_init__(self) -> None:
        thread_count(self.workers)  # refuses a bad one before anything is written
        self._weight = sum(float(weights.sum()) for weights in self._weights())
        if not self._weight > 0:
            raise ValueError("by these failure rates, none of the outages can happen")

    def _weights(self) -> Iterator[Floats]:
        for block in self.outages.blocks():
            yield weights_of(self.outages.lines(np.arange(block.start, block.stop)), self.rates)

    def journal(self, problem: Problem, folder: Path | None) -> Journal | None:
        if not folder:
            return None
        rates = self.rates is not None and hashlib.sha256(self.rates.tobytes()).hexdigest()[:12]
        header = {"format": FORMAT, "version": VERSION, "problem": problem.describe()}
        settings = {"outages": self.outages.describe(), "blocks": len(self.outages.blocks())}
        folder.mkdir(exist_ok=True)
        return Journal(folder, header | settings | {"failure rates": rates or None})

    def run(self, problem: Problem, journal: Journal | None, today: Risk | None) -> Risk:
        intact, totals = None, _Totals(problem.grid.n_lines)
        with suppress(PowerFlowError):
            intact = trace(problem)
        for block in journal.rows(Block.from_row) if journal else ():
            totals.add(block)
        left = [block for block in self.outages.blocks() if block.start not in totals.records]
        resumed, size = self.outages.size - sum(map(len, left)), self.outages.size
        is_sound = intact is not None and intact.cut_off_mw < 0.5 / WATTS
        screened = self.screen and is_sound and screening.pays_off(problem.grid, size)
        simulator = Simulator(problem, self.rates, screened)
        jobs = ((b, (b.start, self.outages.lines(np.arange(b.start, b.stop)))) for b in left)
        folder = journal.path.parent if journal else None
        with (
            open_pool(Simulator.run, simulator, self.workers, self.scheduler) as pool,
            counting_outages(resumed, size, folder, self.progress) as count,
        ):
            for numbers, outcome in as_they_finish(pool, jobs):
                if isinstance(outcome, BaseException):
                    raise outcome
                if journal:
                    journal.add(outcome.to_row())
                totals.add(outcome)
                count(len(numbers))
        return self._summed_up(problem, totals, intact=intact, resumed=resumed, today=today)

    def _summed_up(self, problem: Problem, totals: "_Totals", **rest: Any) -> Risk:
        grid, chosen = problem.grid, self.outages
        records = np.concatenate([totals.records.pop(first) for first in sorted(totals.records)])
        failed = records["number"][records["trips"] == FAILED]
        order = np.lexsort((-records["trips"], -(records["cut_off"] + records["cascaded"])))
        records = records[order[: len(order) - len(failed)]]  # those that failed come last
        lines = chosen.lines(records["number"])
        weights, started = weights_of(lines, self.rates) / self._weight, records["trips"] > 0
        part = weights[started] * records["cascaded"][started] / WATTS
        # Padding counts for a line past the last, which is then cut off.
        places = (lines[started] % (grid.n_lines + 1)).ravel()
        starters: list[Any] = [
            np.bincount(places, each, grid.n_lines + 1)[:-1]
            for each in (None, part.repeat(chosen.k))
        ]
        is_troubled = started | records["unfinished"]
        by_harm = np.argsort(-(records["cascaded"] + started + is_troubled), kind="stable")
        detailed = lines[by_harm[: min(DETAILED, is_troubled.sum())]]
        rate = None
        if self.rates is not None and chosen.k == 1:
            rate = float(self.rates.sum()) if chosen.is_sampled else self._weight
        all_weights = np.concatenate(list(self._weights())) if chosen.is_sampled else None
        return Risk(
            problem=problem,
            lines=read_only(lines),
            lost_mw=read_only((records["cut_off"] + records["cascaded"]) / WATTS),
            cut_off_mw=read_only(records["cut_off"] / WATTS),
            trips=read_only(records["trips"].copy()),
            unfinished=read_only(records["unfinished"].copy()),
            weights=read_only(weights),
            starters=LineRoles(*starters),
            spreaders=LineRoles(totals.spreads, totals.spread_mw() / self._weight),
            worst=[look_into(problem, grid.named_outage(each)) for each in detailed],
            failures=list(map(grid.named_outage, chosen.lines(failed))),
            weighted=self.rates is not None,
            rate=rate,
            **rest,
            _outages=chosen,
            _unevenness=1.0 if self.rates is None else _unevenness(self.rates, chosen.k),
            _numbers=records["number"].copy(),
            _all_weights=None if all_weights is None else all_weights / all_weights.mean(),
        )


def _unevenness(rates: Floats, k: int) -> float:
    """The mean squared weight of all outages of k lines, over their squared mean weight."""

    def mean_product(values: Floats) -> float:
        sums = np.ones(len(values) + 1)  # of the products of `size` among the first so many
        for size in range(1, k + 1):
            sums = np.append(0, np.cumsum(values * sums[:-1])) * size / (len(values) - size + 1)
        return float(sums[-1])

    scaled = rates / rates.mean()
    return mean_product(scaled**2) / mean_product(scaled) ** 2


class _Totals:
    """The blocks so far. The sums do not depend on the order in which they came."""

    def __init__(self, lines: int) -> None:
        self.records: dict[int, Any] = {}
        self.spreads = np.zeros(lines, np.int64)
        self._spread_mw: dict[int, tuple[Any, Floats]] = {}

    def add(self, block: Block) -> None:
        self.records[block.first] = block.records
        self.spreads += block.spreads
        lines = np.flatnonzero(block.spread_mw)
        self._spread_mw[block.first] = lines, block.spread_mw[lines]

    def spread_mw(self) -> Floats:
        total = np.zeros(len(self.spreads))
        for _, (lines, mw) in sorted(self._spread_mw.items()):
            total[lines] += mw
        return total
