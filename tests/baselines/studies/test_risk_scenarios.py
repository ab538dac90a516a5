"""Risk studies of several snapshots and load factors."""

import gc
import json

import pytest

from baselines import Risk, assess_risk
from baselines._risk import run, series, study
from cascade_cli import main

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
