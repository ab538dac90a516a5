import csv
import json
import pickle
import shutil
import subprocess
import sys
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest

from baselines import assess_risk
from baselines._risk import study
from baselines._risk.outages import OutageSet
from baselines._risk.rates import unevenness
from cascade_cli import main
from cascade_env import Grid, NoNoise, Problem, Ramping, TimedRelay, load_grid, trace
from tests import reference
from tests.windows import lock_files

pytestmark = pytest.mark.filterwarnings("ignore::cascade_env.GridWarning")


def assess(*arguments, **options):
    return assess_risk(*arguments, progress=False, **options)


def losses(risk):
    return dict(zip(risk.outages, risk.lost_mw.tolist(), strict=True))


@pytest.fixture(scope="module")
def grid():
    return load_grid("case39")


@pytest.fixture(scope="module")
def pairs(grid):
    return assess(grid, 2)


@pytest.fixture
def no_details(monkeypatch):
    monkeypatch.setattr(study, "DETAILED", 0)


@pytest.mark.parametrize(
    "rules",
    [{"relay": TimedRelay(), "rebalancing": Ramping()}, {"relay": None, "rebalancing": None}],
)
def test_every_pair_equals_the_reference(rules):
    grid = reference.random_problem(3, 9, 14, **rules).grid
    grid = grid.replace(limit=1.5 * grid.limit)
    rates = np.linspace(0, 2, 14)
    risk, demand = assess(grid, 2, failure_rates=rates, horizon=4, **rules), grid.demand.sum()
    rows = {outage: at for at, outage in enumerate(risk.outages)}
    weighted, starts, spreads = [], np.zeros((2, 14)), np.zeros((2, 14))
    for lines in combinations(range(14), 2):
        problem = Problem(grid, grid.named_outage(lines), 4, NoNoise(), "none", **rules)
        first = last = reference.start(problem)
        for _ in range(3):
            last = reference.step(problem, last, 1, 0)
        tripped, at = first.live & ~last.live, rows.get(problem.outage)
        found = (0, 0, 0) if at is None else (risk.lost_mw[at], risk.cut_off_mw[at], risk.trips[at])
        lost, cut_off = demand - last.demand.sum(), demand - first.demand.sum()
        assert found == pytest.approx((lost, cut_off, tripped.sum()), abs=1e-5)
        weighted.append((lost, rates[list(lines)].prod()))
        part = np.array([[tripped.any()], [(lost - cut_off) * weighted[-1][1]]])
        starts[:, list(lines)] += part
        spreads[:, tripped] += part
    lost, weights = np.array(weighted).T
    assert 10 < risk.cascades < 91
    assert risk.expected_loss_mw.mean == pytest.approx(np.average(lost, weights=weights))
    for roles, expected in ((risk.starters, starts), (risk.spreaders, spreads)):
        assert np.array(roles) == pytest.approx(expected / [[1], [weights.sum()]], abs=1e-5)


def test_the_default_rules_are_the_timed_ones(grid, pairs):
    timed = Problem(grid, [], 16, NoNoise(), "none", TimedRelay(), Ramping())
    assert pairs.tried == 1035
    assert (np.diff(pairs.lost_mw) <= 0).all()
    for outage, lost in list(losses(pairs).items())[::9]:
        assert trace(timed.replace(outage=outage)).lost_mw == pytest.approx(lost, abs=1e-5)
    assert losses(pickle.loads(pickle.dumps(pairs))) == losses(pairs)


@pytest.mark.long
def test_sampled_intervals_cover_the_whole(grid, no_details):
    rates, upgrades = np.random.default_rng(0).lognormal(0, 0.7, 46), {"6-11": 900}
    for options in ({}, {"failure_rates": rates, "upgrades": upgrades}):
        whole = assess(grid, 2, **options)
        samples = [
            assess(grid, 2, sample=60, seed=seed, workers=1, **options) for seed in range(100)
        ]
        names = [
            "expected_loss_mw",
            "expected_cut_off_mw",
            "expected_cascade_loss_mw",
            "cascade_share",
        ]
        for name in names + ["change_mw"] * bool(options):
            truth, intervals = (
                getattr(whole, name),
                [getattr(each, name).interval for each in samples],
            )
            assert truth.interval == (truth.mean, truth.mean)
            assert np.mean([low <= truth.mean <= high for low, high in intervals]) >= 0.92, name
        assert np.mean([np.diff(each.expected_loss_mw.interval) for each in samples]) < 1500


def test_a_sample_is_weighted_by_the_failure_rates(grid, pairs, no_details):
    rates, lost = np.random.default_rng(1).lognormal(0, 2, 46), losses(pairs)
    drawn = OutageSet(grid, 2, None, 200, 4).elements(np.arange(200))
    each = [lost.get(grid.named_outage(lines), 0) for lines in drawn]
    weighted = np.average(each, weights=[rates[first] * rates[second] for first, second in drawn])
    assert weighted != pytest.approx(np.mean(each), rel=0.05)
    sample = assess(grid, 2, sample=200, seed=4, failure_rates=rates)
    assert sample.expected_loss_mw.mean == pytest.approx(weighted)


def test_the_summed_rate_is_that_of_all_the_outages_that_a_run_stands_for(grid, no_details):
    rates = np.arange(1.0, 47)
    assert assess(grid, failure_rates=rates).rate == 1081
    sample = assess(grid, sample=20, failure_rates=rates)
    assert sample.rate == 1081
    assert sample.headlines()[-1][1].startswith(f"{1081 * sample.expected_loss_mw.mean:,.2f} MW")
    assert assess(grid, outages=grid.line_names[[2, 6]], failure_rates=rates).rate == 3 + 7
    assert assess(grid, 2, sample=20, failure_rates=rates).rate is None


def test_each_column_of_the_tables_holds_what_it_names(tmp_path):
    # Bus 1 sends 100 MW to bus 2 on two circuits, of which only the first can carry it alone,
    # and 30 MW to bus 3 on a single line.
    limits = [110, 60, 99]
    grid = Grid([0] * 3, [1, 1, 2], [1] * 3, limits, [130, 0, 0], [0, 100, 30], bus_ids=[1, 2, 3])
    assess(grid, relay=None, rebalancing=None, failure_rates=[1, 2, 5], out=tmp_path)
    assert (tmp_path / "risk.csv").read_text().splitlines() == [
        "rank,outage,lost_mw,cut_off_mw,cascade_mw,trips,unfinished,weight,"
        "other_lost_mw,name,source_ids,source_names",
        "1,line 1-2-1,100.0,0.0,100.0,1,False,0.125,0.0,,,",
        "2,line 1-3,30.0,30.0,0.0,0,False,0.625,0.0,,,",
    ]
    assert (tmp_path / "lines.csv").read_text().splitlines() == [
        "line,limit_mw,starts,start_expected_mw,spreads,spread_expected_mw,source_id,source_name",
        "line 1-2-1,110.0,1,12.5,0,0.0,,",
        "line 1-2-2,60.0,0,0.0,1,12.5,,",
        "line 1-3,99.0,0,0.0,0,0.0,,",
    ]


@pytest.mark.parametrize(
    ("first", "other"),
    [
        ({"k": 2, "sample": 20, "seed": 0}, {"k": 2, "sample": 20, "seed": 1}),
        ({"outages": [["1-2", "2-3"]]}, {"outages": [["1-2", "3-4"]]}),
    ],
)
def test_as_many_other_pairs_do_not_resume_a_journal(grid, tmp_path, no_details, first, other):
    assess(grid, out=tmp_path, **first)
    with pytest.raises(ValueError, match="was made with outages"):
        assess(grid, out=tmp_path, **other)


def test_which_outages_are_run(grid):
    every = OutageSet(grid, 2, None, None, 0)
    assert sorted(map(tuple, every.elements(np.arange(1035)))) == list(combinations(range(46), 2))
    drawn = OutageSet(grid, 5, None, None, 0)
    lines = drawn.elements(np.arange(drawn.size))
    assert (len(np.unique(lines, axis=0)), drawn.is_sampled) == (100_000, True)
    assert (np.diff(lines) > 0).all()
    assert np.bincount(lines.ravel()) == pytest.approx(np.full(46, 500_000 / 46), rel=0.04)
    many = Grid([0] * 7000, [1] * 7000, [1] * 7000, [1] * 7000, [1, 0], [0, 1])
    assert OutageSet(many, 2, None, None, 0).size == 100_000


def test_a_list_a_load_factor_and_an_upgrade(grid, pairs):
    listed = [pairs.outages[0], "4-14", [(14, 4)], "1-2"]
    assert assess(grid, outages=listed).tried == 3
    assert assess(grid, outages=listed).lost_mw[0] == pairs.lost_mw[0]
    heavier = grid.replace(supply=1.1 * grid.supply, demand=1.1 * grid.demand)
    assert losses(assess(grid, load_factor=1.1)) == losses(assess(heavier)) != losses(assess(grid))
    raised = grid.replace(limit=np.where(grid.line_names == "6-11", 900, grid.limit))
    upgraded = assess(grid, upgrades={(11, 6): 900})
    assert (losses(upgraded), losses(upgraded.today)) == (
        losses(assess(raised)),
        losses(assess(grid)),
    )
    saved = upgraded.today.lost_mw.sum() - upgraded.lost_mw.sum()
    assert 0 > upgraded.change_mw.mean == pytest.approx(-saved / 46)
    assert "Overloaded before any outage" in str(assess(grid, load_factor=1.5))


def test_the_remedy_prevents_the_worst_cascades(pairs):
    assert len(pairs.worst) == 5
    for worst in pairs.worst:
        problem, remedy = pairs.problem.replace(outage=worst.outage), worst.remedy
        state = reference.start(problem)
        after = reference.settle(
            problem.grid,
            state.live,
            state.supply - remedy.supply_cut_mw + remedy.supply_raised_mw,
            state.demand - remedy.demand_shed_mw,
        )
        assert (abs(after.flow) < problem.grid.limit).all()
        assert problem.grid.demand.sum() - after.demand.sum() == pytest.approx(remedy.lost_mw)
        assert (remedy.trips, remedy.lost_mw < worst.events.lost_mw) == (0, True)


@pytest.mark.long
def test_killed_and_restarted_it_loses_and_repeats_nothing(tmp_path, finished, wait_for):
    options = "--grid case57 --k 2 --workers 1 --json --out"
    command = [sys.executable, "-m", "cascade_cli", "risk", *options.split(), tmp_path]
    with subprocess.Popen(command) as process:
        wait_for(tmp_path, 3)
        process.kill()
    before = finished(tmp_path)
    assert len(before) < 64
    with (tmp_path / "journal.jsonl").open("ab") as journal:
        journal.write(b'{"first": 9')
    resumed, whole = assess("case57", 2, out=tmp_path), assess("case57", 2)
    assert resumed.resumed == 50 * len(before)
    assert (finished(tmp_path)[: len(before)], len(finished(tmp_path))) == (before, 64)
    assert resumed.to_dict(4000) | {"resumed": 0} == whole.to_dict(4000)
    again = assess("case57", 2, out=tmp_path)  # reads the row that followed the torn one
    assert again.to_dict(4000) == whole.to_dict(4000) | {"resumed": whole.tried}
    for other in (
        {"load_factor": 1.1},
        {"sample": 99},
        {"rebalancing": None},
        {"failure_rates": [1] * 80},
    ):
        with pytest.raises(ValueError, match="use its settings or another folder"):
            assess("case57", 2, out=tmp_path, **other)


def test_a_journal_stored_in_format_1_opens_whole(tmp_path):
    shutil.copy(Path(__file__).parent / "data" / "risk_v1.jsonl", tmp_path / "journal.jsonl")
    stored = assess("case39", out=tmp_path)
    assert stored.resumed == 46
    assert losses(stored) == pytest.approx(losses(assess("case39")))


def test_names_stay_text_and_a_failure_is_reported(tmp_path):
    # Without the third circuit, the first two cancel.
    names, evil = ["=1+1", "$b_", "<script>"], "<img src=x>$^"
    grid = Grid(
        [0, 0, 0, 1, 1],
        [1, 1, 1, 2, 2],
        [1, -1, 2, 1, 1],
        [99, 99, 99, 6, 6],
        [9, 0, 0],
        [0, 0, 9],
        bus_ids=names,
        name=evil,
        notes=[evil],
    )
    risk = assess(grid, out=tmp_path)
    assert (risk.failures, risk.cascades) == ([(("=1+1", "$b_", 3),)], 2)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count("<script") == 1  # the page's own
    assert "$b_-&lt;script&gt;-1" in page
    assert page.count("<img") == page.count('<img src="data:image/')
    for name, column in (("risk.csv", "outage"), ("lines.csv", "line")):
        rows = list(csv.DictReader((tmp_path / name).read_text().splitlines()))
        assert all(row[column].startswith("line ") for row in rows)


def test_a_grid_that_nothing_harms(tmp_path):
    grid = Grid([0, 0], [1, 1], [1, 1], [99, 99], [9, 0], [0, 9])
    risk = assess(grid, out=tmp_path)
    assert (list(risk.outages), risk.expected_loss_mw.mean) == ([], 0)
    assert "No outage does any harm" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.long
def test_the_command(grid, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rates.csv").write_text("Line;Per year\r\n4-14;2,5\r\ndefault;0\r\n", "utf-16")
    line = "risk --grid case39 --failure-rates rates.csv --upgrade 6-11=200%"
    assert main([*line.split(), "--json"]) == 0
    data = json.loads(capsys.readouterr().out)
    assert data["today"]["expected_loss_mw"]["mean"] == pytest.approx(2950.2, abs=0.05)
    assert (data["expected_loss_mw"]["mean"], data["rate"]) == (0, 2.5)
    assert main(line.split()) == 0
    assert "change the expected loss by -2,950.2" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"k": 0}, "k must be at least 1"),
        ({"k": 9, "sample": 10**8}, "at most 4,444,444"),
        ({"k": 2, "outages": ["1-2"]}, "neither k nor a sample"),
        ({"outages": []}, "at least 1"),
        ({"load_factor": 0}, "load factor"),
        ({"upgrades": {"1-2": 5}}, "at least its limit of 600 MW"),
        ({"upgrades": {"1-2": 700, (2, 1): 800}}, "1-2 has two upgrades, 700 and 800"),
        ({"failure_rates": {"1-2": 1, "2-1": 2}}, "1-2 has two failure rates"),
        ({"failure_rates": {"1-2": 1}}, "no failure rate for 1-39"),
        ({"failure_rates": [-1] * 46}, "failure rate of -1"),
        ({"failure_rates": [0] * 46}, "none of the outages can happen"),
        ({"failure_rates": [1] * 46, "outages": ["1-2", ["1-2", "2-3"]]}, "different sizes"),
        ({"workers": 0}, "at least 1"),
    ],
)
def test_mistakes_write_nothing(grid, tmp_path, options, cause):
    with pytest.raises(ValueError, match=cause):
        assess(grid, out=tmp_path / "risk", **options)
    assert not list(tmp_path.iterdir())


def test_an_overload_that_trips_nothing_still_gets_its_remedy(tmp_path):
    grid = Grid([0, 0], [1, 1], [1, 1], [100, 100], [100.5, 0], [0, 100.5])
    risk = assess(grid, out=tmp_path)
    assert (risk.cascades, risk.worst[0].remedy.lost_mw, risk.worst[0].remedy.does_nothing) == (
        0,
        0,
        True,
    )
    assert "is still at 100.5% of its limit" in (tmp_path / "report.html").read_text(
        encoding="utf-8"
    )


def test_a_sample_that_misses_the_likeliest_outage_says_so(grid, no_details):
    rates = np.where(np.isin(grid.line_names, ["10-11", "16-21"]), 1e4, 1.0)
    weights = np.array([rates[list(pair)].prod() for pair in combinations(range(46), 2)])
    assert unevenness(rates, 2) == pytest.approx(np.mean(weights**2) / np.mean(weights) ** 2)
    truth, sample = (
        assess(grid, 2, failure_rates=rates, sample=size, seed=1) for size in (None, 100)
    )
    low, high = sample.expected_loss_mw.interval
    assert low < 2 * sample.expected_loss_mw.mean < truth.expected_loss_mw.mean < high
    assert "so uneven" in str(sample)


@pytest.mark.parametrize("factor", [1e12, 1001, 1e-4, 1e-300, 10**400, np.nan, [1, 1e12]])
def test_an_absurd_load_factor_is_refused(factor):
    with pytest.raises(ValueError, match=r"from 0\.001 to 1,000, not"):
        assess_risk("case9", load_factor=factor, progress=False)


@pytest.mark.parametrize(("mw", "factor"), [(1, 0.001), (1e6, 1000)])
def test_losses_are_right_up_to_the_limits_of_the_demand_and_refused_past_them(mw, factor):
    def lost(scale):
        grid = Grid([0], [1], [1], [np.inf], [scale * mw, 0], [0, scale * mw])
        return assess_risk(grid, load_factor=factor, progress=False).lost_mw.tolist()

    assert lost(1) == [mw * factor]
    with pytest.raises(ValueError, match="check the units"):
        lost(2 if factor > 1 else 0.5)


def test_a_huge_upgrade_is_the_same_as_no_limit():
    def change(limit):
        return assess_risk("case39", upgrades={"6-11": limit}, progress=False).change_mw

    assert change(1.7e308) == change("1e308%") == change(np.inf) == change(1e5)
    with pytest.raises(ValueError, match="must be a number"):
        change(10**400)


@pytest.mark.long
@pytest.mark.parametrize("name", ["risk.csv", "lines.csv", "report.html", ".cascade-env.json"])
def test_a_file_that_is_opened_during_a_study_is_named_and_nothing_is_lost(
    name, tmp_path, monkeypatch, capsys
):
    line, in_use = ["risk", "--grid", "case9", "--out", str(tmp_path)], lock_files(monkeypatch)
    assert main(line) == 0
    before, run = {path: path.read_bytes() for path in tmp_path.iterdir()}, study.RiskStudy.run
    with monkeypatch.context() as patch:
        patch.setattr(study.RiskStudy, "run", lambda *a: in_use.add(tmp_path / name) or run(*a))
        for _ in range(2):  # the second time, a result is found open before the work
            capsys.readouterr()
            assert main(line) == 1
            assert f"error: {tmp_path / name}: it is open in another" in capsys.readouterr().err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
    in_use.clear()
    assert assess("case9", out=tmp_path).resumed == 9
