"""Risk studies of several snapshots and load factors."""

import gc
import json
import re

import pandas
import pytest

from baselines import Risk, assess_risk
from baselines._risk import run, series, study
from baselines._risk.report import write_report
from cascade_cli import main
from cascade_env import Grid

pytestmark = pytest.mark.filterwarnings("ignore::cascade_env.GridWarning")
FACTORS = [0.9, 1.1, 1.0]


@pytest.fixture(autouse=True)
def no_details(monkeypatch):
    monkeypatch.setattr(study, "DETAILED", 0)
    monkeypatch.setattr(run, "write_report", lambda *_: None)


def assess(*arguments, **options):
    return assess_risk(*arguments, progress=False, **options)


@pytest.fixture(scope="module")
def network():
    """Three circuits from A to B. "old" is gone by 2040, so the numbers of the others shift."""
    network = pytest.importorskip("pypsa").Network()
    network.set_snapshots([0])
    network.set_investment_periods([2030, 2040])
    network.add("Bus", ["A", "B"], v_nom=380)
    network.add("Generator", "plant", bus="A", p_nom=500, p_set=150, control="Slack")
    network.add("Load", "town", bus="B", p_set=150)
    for name, s_nom, life in (("old", 100, 15), ("strong", 200, 99), ("weak", 100, 99)):
        network.add(
            "Line", name, bus0="A", bus1="B", x=10, s_nom=s_nom, build_year=2020, lifetime=life
        )
    return network


def test_each_scenario_equals_its_own_study_and_the_worst_is_over_all():
    risk = assess("case39", 2, sample=300, elements="all", load_factor=FACTORS)
    alone = {f: assess("case39", 2, sample=300, elements="all", load_factor=f) for f in FACTORS}
    each = risk.to_frame("scenarios")
    assert each.expected_loss_mw.tolist() == [one.expected_loss_mw.mean for one in alone.values()]
    assert each.cascades.tolist() == [one.cascades for one in alone.values()]
    assert risk.scenarios.shown == "load factor 1.1"
    assert risk.to_dict() | {"scenarios": None, "cautions": []} == alone[1.1].to_dict() | {
        "cautions": []
    }
    found = {}
    for factor, one in alone.items():
        for row in one.to_frame().itertuples():
            found.setdefault(row.outage, []).append(
                (row.lost_mw, row.trips, f"load factor {factor:g}")
            )
    worst = risk.to_frame("worst")
    assert (sorted(worst.outage), worst.scenario.nunique() > 1) == (sorted(found), True)
    assert worst.lost_mw.is_monotonic_decreasing
    for row in worst.itertuples():
        rows = found[row.outage]
        assert (row.lost_mw, row.trips, row.scenario) in rows
        assert (row.lost_mw, row.harmful_in) == (max(rows)[0], len(rows))
        assert row.cascades_in == sum(trips > 0 for _, trips, _ in rows)


def test_outages_are_matched_by_id_where_the_elements_differ(network):
    # At 1.5 times the load, any of three circuits overloads those of 100 MW. Of two, only "weak"
    # can be spared at the plain load.
    risk = assess(network, snapshot="all", load_factor=[1, 1.5])
    assert risk.to_frame("scenarios").tried.tolist() == [3, 3, 2, 2]
    worst = risk.to_frame("worst").set_index("source_ids")
    assert worst.harmful_in.to_dict() == {"old": 1, "strong": 3, "weak": 2}


def test_a_list_is_read_in_one_snapshot_and_followed_into_the_others(network):
    listed = {"first": "old", "second": "A-B-2"}  # A-B-2 is "strong" in 2030, and "weak" in 2040
    risk = assess(network, snapshot=[1, 0], outages=listed, failure_rates={"default": 1, "old": 3})
    each = risk.to_frame("scenarios")
    assert (each.tried.tolist(), each.skipped.tolist()) == ([1, 2], [1, 0])
    assert risk.to_frame("worst")[["name", "source_ids", "lost_mw"]].to_numpy().tolist() == [
        ["second", "strong", 150]
    ]
    assert "In 1 of 2 scenarios, listed outages are skipped" in str(risk)
    gone = assess(network, snapshot="all", outages=["old"], upgrades={"old": 120})
    assert gone.to_frame("scenarios").skipped.tolist() == [0, 1]


def test_a_snapshot_that_is_not_there_is_refused_before_any_work(network, tmp_path):
    with pytest.raises(ValueError, match="no snapshot '7'"):
        assess(network, snapshot=[0, 7], out=tmp_path / "risk")
    assert not list(tmp_path.iterdir())


def test_a_stopped_series_resumes(tmp_path, monkeypatch, capsys):
    line = ["risk", "--grid", "case39", "--out", str(tmp_path), "--json"]
    several = [*line, *(f"--load-factor={factor}" for factor in FACTORS)]
    write = series.write_tables

    def stop_at_the_second(risk, folder, loadings):
        if folder.path.name == "2":
            raise KeyboardInterrupt
        write(risk, folder, loadings)

    with monkeypatch.context() as patch:
        patch.setattr(series, "write_tables", stop_at_the_second)
        assert main(several) == 130
    assert "scenario 2 (load factor 1.1)" in capsys.readouterr().err
    assert main(several) == 0
    data = json.loads(capsys.readouterr().out)["scenarios"]
    assert [row["resumed"] for row in data["each"]] == [46, 46, 0]
    whole = assess("case39", load_factor=FACTORS)
    assert data["worst"] == whole.to_dict()["scenarios"]["worst"]
    assert assess("case39", outages=tmp_path / "worst.csv").tried == len(whole.to_frame("worst"))
    assert assess("case39", load_factor=1.1, out=tmp_path / data["each"][1]["folder"]).resumed == 46
    for other in (several[:-1], several[:-2]):
        assert main(other) == 1
        assert "was made with scenarios" in capsys.readouterr().err


@pytest.mark.long
def test_no_scenarios_result_is_kept_but_the_worst(monkeypatch):
    alive, row = [], series._row

    def counting(*arguments):
        alive.append(sum(type(each) is Risk for each in gc.get_objects()))
        return row(*arguments)

    gc.collect()
    monkeypatch.setattr(series, "_row", counting)
    assess("case9", load_factor=[1, 1.1, 1.2, 0.9, 0.8])
    assert max(alive) == alive[0] + 1


def hours(loads):
    """Two lines that carry about 450 MW at most in AC. One alone is overloaded above 100 MW."""
    network = pytest.importorskip("pypsa").Network()
    network.set_snapshots(pandas.date_range("2030-01-01", periods=len(loads), freq="h"))
    mw = pandas.Series(loads, network.snapshots, float)
    network.add("Bus", ["a", "b"], v_nom=230)
    network.add("Line", ["L1", "L2"], bus0="a", bus1="b", x=100, r=5, s_nom=100)
    network.add("Generator", "G", bus="a", p_nom=1000, p_set=mw, control="Slack")
    network.add("Load", "D", bus="b", p_set=mw, q_set=0.2 * mw)
    return network


@pytest.mark.long
@pytest.mark.parametrize(
    ("loads", "flow", "cause"),
    [
        ([120, 900, 130], "ac", "no AC solution"),
        ([900, 120, 130], "ac", "no AC solution"),
        ([0, 120, 130], "dc", "no demand"),
        ([120, 130, 1e-7], "dc", "1e-07 MW of demand"),
    ],
)
def test_a_bad_snapshot_is_flagged_and_the_others_are_studied(loads, flow, cause, tmp_path):
    network, good = hours(loads), [at for at, mw in enumerate(loads) if 100 < mw < 200]
    (bad,) = {0, 1, 2} - set(good)
    times = [f"2030-01-01 0{hour}:00" for hour in range(3)]  # the labels have seconds too
    for _ in range(2):
        risk = assess(network, snapshot=times, flow=flow, out=tmp_path)
    others = assess(network, snapshot=[times[at] for at in good], flow=flow)
    table = pandas.read_csv(tmp_path / "scenarios.csv")
    assert table.expected_loss_mw[good].tolist() == others.scenarios.each["expected_loss_mw"]
    assert table.resumed[good].tolist() == [2, 2]
    assert table.loc[bad].dropna().index.tolist() == [
        "scenario",
        "snapshot",
        "load_factor",
        "error",
    ]
    assert (cause in table.error[bad], table.error.count()) == (True, 1)
    assert risk.scenarios.errors == {times[bad]: table.error[bad]}
    assert risk.to_frame("worst").equals(others.to_frame("worst"))
    assert str(risk).startswith("1 of 3 scenarios could not be studied")


@pytest.mark.long
def test_the_command_reports_a_bad_snapshot_and_exits_with_1(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(run, "write_report", write_report)
    hours([120, 0]).export_to_csv_folder(tmp_path / "grid")
    line = f"risk --grid {tmp_path / 'grid'} --snapshot all --out {tmp_path / 'out'}".split()
    assert main([*line, "--json"]) == 1
    each = json.loads(capsys.readouterr().out)["scenarios"]["each"]
    assert [row["expected_loss_mw"] for row in each] == [120, None]
    assert "not studied: " in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert main(line) == 1
    assert "It is 2030-01-01 01:00:00 (" in capsys.readouterr().out


def test_a_load_factor_that_does_not_fit_the_grid_is_flagged_too(tmp_path):
    grid = Grid([0], [1], [1], [9], [0.5, 0], [0, 0.5])
    risk = assess(grid, load_factor=[0.001, 2])
    assert list(risk.scenarios.errors) == ["load factor 0.001"]
    assert risk.scenarios.each["expected_loss_mw"] == [None, 1]
    with pytest.raises(ValueError, match="check the units"):
        assess(grid, load_factor=[0.001, 0.0015], out=tmp_path / "risk")
    assert not list(tmp_path.iterdir())


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize(
    "name", ["", "3", "3/risk.csv", "3/loadings.csv", "3/journal.jsonl", "3/today/journal.jsonl"]
)
def test_a_foreign_file_of_a_later_scenario_is_found_before_any_work(tmp_path, name):
    (mine := tmp_path / "scenarios" / name).parent.mkdir(parents=True, exist_ok=True)
    mine.write_text("mine")
    before = contents(tmp_path)
    with pytest.raises((FileExistsError, ValueError), match=re.escape(str(mine))):
        assess("case9", load_factor=FACTORS, loadings=1, upgrades={"4-5": 999}, out=tmp_path)
    assert contents(tmp_path) == before


def test_so_is_another_study_in_its_folder(tmp_path):
    assess("case9", load_factor=0.5, out=tmp_path / "scenarios" / "3")
    before = contents(tmp_path)
    with pytest.raises(ValueError, match="made for another grid"):
        assess("case9", load_factor=FACTORS, out=tmp_path)
    assert contents(tmp_path) == before
    assert assess("case9", load_factor=[1, 2, 0.5], out=tmp_path).scenarios.each["resumed"][2] == 9
