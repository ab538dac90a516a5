"""Running a risk study: many outages, each left to cascade with no control."""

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
from baselines._studies.risk.blocks import FAILED, WATTS_PER_MW, Block, Simulator, weights_of
from baselines._studies.risk.outages import NO_LINE, OutageSet
from baselines._studies.risk.remedy import trace_and_remedy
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
DETAILED = 5  # how many of the worst outages get a trace and a remedy
DEFAULT_RELAY, DEFAULT_RAMPING = TimedRelay(), Ramping()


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
    relay: TimedRelay | None = DEFAULT_RELAY,
    rebalancing: Ramping | None = DEFAULT_RAMPING,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    screen: bool = True,
    progress: bool = True,
) -> Risk:
    """Run an N-k study: let each outage cascade with no control, and sum up the lost load.

    This is the function behind `cascade risk`. The cascades have no noise, and no load is shed at
    the end (the termination is "none"). To find a control plan for each outage, use `run_study`.

    Args:
        grid: A `Grid`, or anything that `load_grid` takes.
        k: The number of lines in each outage. All single outages are run, and all pairs if there
            are at most 20,000,000. Otherwise a sample is run.
        outages: A list of outages to run, in place of `k` and `sample`.
        sample: How many outages to draw at random. The default is 100,000 if not all are run.
        seed: The seed of that sample.
        failure_rates: How often each line fails, as a sequence in line order or a mapping by name.
            Each outage is weighted by the product of its lines' rates.
        load_factor: A factor on every demand and every supply.
        upgrades: Higher limits in MW, by line. The study is then also run without them, and that
            result is `Risk.today`.
        horizon: The number of steps. With the default relay, 16 steps cover 900 seconds.
        relay: How long an overloaded line lasts. With None, all overloaded lines trip at once.
        rebalancing: How generators pick up lost supply. With None, each island scales the larger of
            its supply and demand down to the smaller.
        out: A folder for the report, the tables and a journal of finished work. A study that was
            interrupted resumes from it. The folder is refused if the study would replace a file
            that it did not write.
        workers: The number of local threads. By default there is one for each core.
        scheduler: The address of a Dask scheduler, to run on its cluster instead.
        screen: Whether to skip the power flow of outages that line outage distribution factors
            (LODF) show to be harmless. This saves time and changes no result.
        progress: Whether to show a progress bar on standard error.

    Returns:
        The harmful outages, worst first, with the expected loss and the lines to blame.

    Example:
        >>> from baselines import assess_risk
        >>> risk = assess_risk("case9", progress=False)
        >>> risk.scope
        'all 9 N-1 outages'
        >>> risk.outages[0], round(float(risk.lost_mw[0]), 1)
        (((8, 2),), 137.0)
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
        intact_loses_nothing = intact is not None and intact.cut_off_mw < 0.5 / WATTS_PER_MW
        screened = self.screen and intact_loses_nothing and screening.pays_off(problem.grid, size)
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
        return self._summarize(problem, totals, intact=intact, resumed=resumed, today=today)

    def _summarize(self, problem: Problem, totals: "_Totals", **rest: Any) -> Risk:
        grid, chosen = problem.grid, self.outages
        records = np.concatenate([totals.records.pop(first) for first in sorted(totals.records)])
        failed = records["number"][records["trips"] == FAILED]
        order = np.lexsort((-records["trips"], -(records["cut_off"] + records["cascaded"])))
        records = records[order[: len(order) - len(failed)]]  # those that failed come last
        lines = chosen.lines(records["number"])
        weights, started = weights_of(lines, self.rates) / self._weight, records["trips"] > 0
        part = weights[started] * records["cascaded"][started] / WATTS_PER_MW
        # The padding (-1) is counted in an extra last bin, which is then dropped.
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
            lost_mw=read_only((records["cut_off"] + records["cascaded"]) / WATTS_PER_MW),
            cut_off_mw=read_only(records["cut_off"] / WATTS_PER_MW),
            trips=read_only(records["trips"].copy()),
            unfinished=read_only(records["unfinished"].copy()),
            weights=read_only(weights),
            starters=LineRoles(*starters),
            spreaders=LineRoles(totals.spreads, totals.spread_mw() / self._weight),
            worst=[trace_and_remedy(problem, grid.named_outage(each)) for each in detailed],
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
    """Kish's design effect, E[w²] / E[w]², over the weights w of all outages of k lines.

    A weighted sample of n outages is as precise as an unweighted one of n over this number.
    """

    def mean_product(values: Floats) -> float:
        # The recurrence of the elementary symmetric polynomials, scaled to end as a mean.
        sums = np.ones(len(values) + 1)
        for size in range(1, k + 1):
            sums = np.append(0, np.cumsum(values * sums[:-1])) * size / (len(values) - size + 1)
        return float(sums[-1])

    scaled = rates / rates.mean()
    return mean_product(scaled**2) / mean_product(scaled) ** 2


class _Totals:
    """The finished blocks. They are summed in index order, so timing changes no result."""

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
