"""Risk studies of generators, DC lines, transformers and buses, and the names in their results."""

import csv
import pickle
import subprocess
import sys
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest

from baselines import assess_risk
from baselines._risk import run, study, tables
from cascade_env import load_grid, read_outages, trace
from cascade_env._engine import elements_of, names_of
from tests.cascade_env.test_equipment import town

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore::cascade_env.GridWarning")]
EXPORTS = Path(__file__).parent / "data" / "planning" / "exports.m"


@pytest.fixture(autouse=True)
def no_details(monkeypatch):
    monkeypatch.setattr(study, "DETAILED", 0)
    monkeypatch.setattr(run, "write_report", lambda *_: None)


def assess(*arguments, **options):
    return assess_risk(*arguments, progress=False, **options)


def by_text(risk, column="lost_mw"):
    return dict(risk.to_frame()[["outage", column]].to_numpy())


def with_table(grid, table, **columns):
    data = grid._equipment.to_data()
    return grid.replace(equipment=data | {table: data[table] | columns})


@pytest.mark.parametrize(
    ("elements", "tried", "left_out"),
    [
        (None, 5, "of 4 generators, and of buses"),
        ("generators", 4, "of 3 lines, 1 whole three-winding transformer, 1 DC line, and of buses"),
        ("all", 9, "of buses"),
        ("lines", 6, "of 1 whole three-winding transformer, 1 DC line, 4 generators, and of buses"),
    ],
)
def test_what_n_minus_1_covers(elements, tried, left_out):
    risk = assess(town(), elements=elements)
    assert risk.tried == tried
    assert left_out in str(risk)


@pytest.mark.parametrize("external_grids", ["fixed", "balancing"])
def test_every_pair_of_elements_loses_what_its_own_problem_does(external_grids):
    grid = town(external_grids=external_grids, import_limit=50)
    grid = grid.replace(limit=1.6 * abs(grid.flows()) + 5)
    risk, names = assess(grid, 2, elements="all", lost_load="all"), names_of(grid)
    lost, rows = by_text(risk), dict(zip(risk.outages, risk.lines.tolist(), strict=True))
    for pair in combinations(elements_of(grid).group("all").tolist(), 2):
        text = ",".join(map(names.text, pair))
        problem = risk.problem.replace(outage=text)
        assert lost.get(text, 0) == pytest.approx(trace(problem).lost_mw, abs=1e-5)
        if text in lost:
            assert tuple(at for at in rows[problem.outage] if at >= 0) == grid.outage_lines(text)
    assert (risk.tried, risk.cascades > 3) == (36, True)
    assert by_text(pickle.loads(pickle.dumps(risk))) == lost


def test_only_customers_load_counts_as_lost():
    # Bus 3 has 10 MW of customers, a pump of 30 MW, and sends 20 MW into the DC line.
    listed = ["1-3", "dc:3-4", "gen:3", "bus:2"]
    risk, whole = (assess(EXPORTS, outages=listed, lost_load=each) for each in (None, "all"))
    assert by_text(risk) == {"bus:2": 100, "1-3": 10, "gen:3": 0, "dc:3-4": 0}
    assert by_text(risk, "other_lost_mw") == {"bus:2": 0, "1-3": 50, "gen:3": 30, "dc:3-4": 20}
    assert by_text(whole) == {"bus:2": 100, "1-3": 60, "gen:3": 30, "dc:3-4": 20}
    assert (risk.expected_loss_mw.mean, risk.expected_other_loss_mw.mean) == (27.5, 25)
    assert ("Other demand" in str(risk), "Other demand" in str(whole)) == (True, False)


def test_rates_and_samples_of_any_element():
    rates = {"gen:39": 5, "gen:38": 3, "default": 0.5}
    every = assess("case39", elements="generators", failure_rates=rates)
    lost = by_text(assess("case39", elements="generators"))
    summed = sum(rates.get(name, 0.5) * mw for name, mw in lost.items())
    assert (every.rate, every.rate * every.expected_loss_mw.mean) == (12, pytest.approx(summed))
    sample = assess("case39", elements="generators", failure_rates=rates, sample=6)
    assert sample.rate == 12
    assert set() < by_text(sample).items() < lost.items()
    with pytest.raises(ValueError, match="no failure rate for gen:30"):
        assess("case39", elements="all", failure_rates=np.ones(46))


def test_a_journal_knows_the_generators_and_the_customers(tmp_path):
    grid = town()
    first = assess(grid, elements="all", out=tmp_path)
    again = assess(grid, elements="all", out=tmp_path)
    assert again.to_dict() == first.to_dict() | {"resumed": 9}
    assert first.other_lost_mw.any()
    output = elements_of(grid).generator_table["output_mw"][[0, 2, 1, 3]]
    for other, options, cause in (
        (grid, {"lost_load": "all"}, "lost load customers"),
        (with_table(grid, "generators", output_mw=output), {}, "other generators"),
        (with_table(grid, "buses", customer_share=np.ones(5)), {}, "other customers' load"),
    ):
        with pytest.raises(ValueError, match=cause):
            assess(other, elements="all", out=tmp_path, **options)


def test_results_carry_names_that_stay_text_and_read_back(tmp_path):
    grid = with_table(town(), "branches", name=["=1+1", "2-3", "", "", "", ""])
    listed = {"@north": "L1,L2", "Mar 1": "L2,L1", "1-2": "Gas", "Mixed": "L1,bus:4", "": "Cable"}
    risk = assess(grid, outages=listed, out=tmp_path, loadings=0)
    rows = list(csv.DictReader((tmp_path / "risk.csv").read_text().splitlines()))
    assert {
        row["outage"]: (row["name"], row["source_ids"], row["source_names"]) for row in rows
    } == {
        "lines 1-2:2,1-2:B": ("'@north; Mar 1", "L1; L2", "'=1+1; 2-3"),
        "gen:2:G2": ("'1-2", "Gas", ""),
        "lines 1-2:2,bus:4": ("Mixed", "L1; ", "'=1+1; "),
        "dc:3-4": ("", "Cable", ""),
    }
    assert (tmp_path / "lines.csv").read_text().splitlines()[1].endswith(",L1,'=1+1")
    assert ",=" not in (tmp_path / "loadings.csv").read_text()
    assert all(word in str(risk) for word in ("@north; Mar 1", "L1; L2", "=1+1"))
    assert {each["name"] for each in risk.to_dict()["outages"]} == set(risk.names)
    assert by_text(assess(grid, outages=read_outages(tmp_path / "risk.csv", grid))) == by_text(risk)


def test_the_caveats_are_data():
    def caveats(grid=EXPORTS, **options):
        return {each.kind: each for each in assess(grid, **options).caveats}

    assert not caveats()
    heavier = {"load_factor": 1.2}  # 1-2-2 carries 63.1 MW; its ratings are 60 and 120
    assert caveats(**heavier)["overloads"].lines == ("1-2-2",)
    assert not caveats(**heavier, upgrades={"1-2-2": "110%"})
    shift_mw = np.radians(0.3) * 100 / 0.2
    assert caveats(phase_shifts="ignore")["ignored_shifts"].mw == pytest.approx(shift_mw)
    assert "invented_limits" in caveats(limits="margin")
    assert "ignored_shifts" in caveats(load_grid(EXPORTS))  # a Grid is taken as it is


def test_the_loadings_stop_at_their_limit_and_say_so(monkeypatch):
    risk = assess("case39")
    every = risk.to_frame("loadings", threshold=0)
    assert len(every) == 46 * 45
    assert risk.to_frame("loadings").equals(every[every.loading > 1].reset_index(drop=True))
    assert risk.to_frame("loadings", threshold=9).empty
    monkeypatch.setattr(tables, "MOST_LOADINGS", 500)
    monkeypatch.setattr(tables, "OUTAGES_AT_ONCE", 4)
    with pytest.warns(UserWarning, match="only the first 11 of the 46 outages"):
        cut = risk.to_frame("loadings", threshold=0)
    assert cut.line.equals(every.line[:495])
    assert cut.outage.equals(every.outage[:495])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"elements": "buses"}, "unknown elements"),
        ({"elements": "all", "outages": ["1-2"]}, "names its own elements"),
        ({"lost_load": "some"}, "lost_load must be"),
        ({"loadings": 90}, "such as 0.9"),
        ({"upgrades": {"1-2": "much%"}}, "at least its limit"),
        ({"load_factor": []}, "at least 1"),
        ({"load_factor": [1, -1]}, "load factor"),
        ({"load_factor": [1, 2], "outages": ["gen:1"]}, "no generator"),
        ({"snapshot": "all"}, "only a PyPSA network"),
    ],
)
def test_mistakes_write_nothing(tmp_path, options, cause):
    with pytest.raises(ValueError, match=cause):
        assess("case39", out=tmp_path / "risk", **options)
    assert not list(tmp_path.iterdir())


def test_pandas_is_imported_only_for_a_frame(tmp_path):
    code = (
        "import sys, baselines;"
        f"risk = baselines.assess_risk('case9', out={str(tmp_path)!r}, loadings=0.5);"
        "str(risk), risk.to_dict(); assert 'pandas' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_generators_without_a_capacity_are_a_caveat_when_one_fails(tmp_path):
    (tmp_path / "lines.csv").write_text("from,to,x,limit\n1,3,0.1,500\n2,3,0.1,500\n")

    def kinds(capacity, elements):
        rows = f"1,60,0,{capacity}\n2,40,0,{capacity}\n3,0,100,\n"
        (tmp_path / "buses.csv").write_text(f"bus,supply,demand,max_supply\n{rows}")
        return [each.kind for each in assess(tmp_path, elements=elements).caveats]

    assert kinds("", "generators") == ["unknown_capacity"]
    assert kinds("", "lines") == kinds(60, "generators") == []
