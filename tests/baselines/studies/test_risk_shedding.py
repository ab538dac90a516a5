"""What AC results say of load shed for voltage, and of the state before it."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from pypower import idx_brch, idx_bus
from pypower.api import ppoption, runpf

from baselines import Plan, assess_risk, play_episode, solve_deterministic
from baselines._risk import remedy, study
from cascade_cli import main
from cascade_env import NoNoise, Problem, load_grid, trace
from cascade_env._engine import Episodes, elements_of
from tests.baselines.studies.test_risk_ac import assess, rows_of
from tests.cascade_env.ac.cases import two_buses
from tests.release import record

pytestmark = [pytest.mark.filterwarnings("ignore::cascade_env.GridWarning"), pytest.mark.long]

RELEASED = Path(record.__file__).parent / "data" / "0.3.0"


def feeder(mw):
    """A load at the end of two circuits of 180 MVA."""
    case = two_buses(mw, mw / 3)
    case["gen"][0, 3:5] = 9000, -9000
    case["branch"][:, idx_brch.BR_X] = 0.19
    case["branch"][:, idx_brch.RATE_A : idx_brch.RATE_C + 1] = 180
    return case


def without_first_line(case):
    changed = case | {"branch": case["branch"].copy()}
    changed["branch"][0, idx_brch.BR_STATUS] = 0
    return runpf(changed, ppoption(VERBOSE=0, OUT_ALL=0))


def test_violations_are_those_of_pypower_before_any_shedding(tmp_path):
    solved, converged = without_first_line(case := feeder(150))
    voltage, mva = solved["bus"][1, idx_bus.VM], np.hypot(*solved["branch"][1, 13:15])
    assert converged
    assert voltage < 0.85
    risk = assess(case, outages=["1-2-1"], out=tmp_path)
    assert risk.low_voltage_mw[0] > 0
    assert risk.to_frame("voltages").voltage_pu.tolist() == pytest.approx([voltage])
    assert risk.to_frame("loadings").flow_mva.tolist() == pytest.approx([mva])
    (row,) = risk.to_frame("disagreements").itertuples()
    assert (row.difference, row.ac_loading) == ("overload only in AC", pytest.approx(mva / 180))
    assert risk.to_dict()["ac"]["voltages"][0]["voltage_pu"] == pytest.approx(voltage)
    assert f"bus 2 is at {voltage:.3f}" in (tmp_path / "report.html").read_text()


def test_every_table_says_that_an_outage_has_no_solution(tmp_path):
    case = feeder(250)
    assert not without_first_line(case)[1]
    risk = assess(case, outages=["1-2-1"], out=tmp_path, loadings=0)
    for name, empty in (("voltages.csv", "bus"), ("loadings.csv", "line")):
        (row,) = (row for row in rows_of(tmp_path / name) if row["outage"] != "line none")
        assert (row["no_solution"], row[empty]) == ("True", "")
    assert risk.to_frame("disagreements").difference.tolist() == ["no AC solution"]
    data = json.loads(json.dumps(risk.to_dict(), allow_nan=False))
    assert data["ac"]["no_solution_outages"] == data["ac"]["voltage_outages"] == 1
    assert "No AC solution before shedding" in str(risk)
    assert "nan" not in str(risk)
    page = (tmp_path / "report.html").read_text()
    assert "has no solution until load is shed" in page
    assert "Load shed for voltage" in page


def test_results_say_where_load_was_shed_and_supply_turned_down(tmp_path):
    risk = assess(feeder(250), outages=["1-2-1"], out=tmp_path)
    (row,), events = rows_of(tmp_path / "risk.csv"), risk.worst[0].events
    assert list(row).index("no_solution") == list(row).index("source_names") + 1
    assert (row["shed_buses"], row["most_shed_bus"]) == ("1", "2")
    assert float(row["most_shed_mw"]) == pytest.approx(risk.low_voltage_mw[0] + risk.collapse_mw[0])
    assert float(row["turned_down_mw"]) == pytest.approx(events.turned_down_mw.sum())
    assert events.turned_down_mw[0] > 0
    problem = Problem(risk.problem.grid, "1-2-1", horizon=2, noise=NoNoise(), termination="none")
    episode = play_episode([1.0], problem)
    shed = episode.lost_mw["low_voltage"] + episode.lost_mw["collapse"]
    assert episode.to_dict()["shed_for_voltage_mw"] == [{"bus": 2, "mw": pytest.approx(shed)}]
    assert episode.to_dict()["turned_down_mw"] == pytest.approx(trace(problem).turned_down_mw.sum())
    assert f"Load shed for voltage: {shed:,.1f} MW at bus 2." in str(episode)


@pytest.mark.parametrize(
    ("flag", "kind"), [("used_last_resort", "last_resort"), ("ignored_min_mvar",) * 2]
)
def test_a_doubtful_solution_is_flagged_and_gets_a_caveat(flag, kind, monkeypatch):
    assert kind not in [caveat.kind for caveat in assess(feeder(250)).caveats]
    real = Episodes.shedding
    monkeypatch.setattr(
        Episodes, "shedding", lambda self: real(self)._replace(**{flag: np.ones(self.size, bool)})
    )
    risk = assess(feeder(250))
    assert risk.to_frame()[flag].all()
    assert risk.to_dict()["worst"][0][flag]
    assert risk.to_dict()["ac"][f"{flag}_outages"] == 2
    assert "After 2 of the outages" in {each.kind: each.text for each in risk.caveats}[kind]


@pytest.mark.parametrize(("kind", "unit"), [("current", "MVA at nominal voltage"), ("mw", "MW")])
def test_flows_and_limits_are_labelled_by_the_kind_of_rating(kind, unit, tmp_path):
    solved, _ = without_first_line(case := feeder(150))
    mw, mvar = solved["branch"][1, 13:15]  # at the sending end, whose voltage is 1 per unit
    grid = load_grid(case, flow="ac", dispatch="file")
    data = elements_of(grid).equipment.to_data()
    grid = grid.replace(
        equipment=data | {"branches": data["branches"] | {"rating_kind": [kind] * 2}}
    )
    options = {"outages": ["1-2-1"], "upgrades": {"1-2-1": 200}, "out": tmp_path}
    risk = assess_risk(grid, progress=False, **options)
    (row,) = risk.to_frame("loadings", threshold=0).itertuples()
    assert row.rating_kind == kind
    assert row.flow_mva == pytest.approx(mw if kind == "mw" else np.hypot(mw, mvar))
    page = (tmp_path / "report.html").read_text()
    assert f"to 200 {unit}." in page
    assert f"limit 180.0 {unit}<" in page
    assert "apparent power" not in page


def test_the_worst_cascades_are_those_of_a_trace_and_are_played_once(monkeypatch):
    monkeypatch.setattr(remedy, "played_again", lambda *_: pytest.fail("played again"))
    risk = assess("case39", elements="all", lost_load="all")
    assert max(each.events.steps.max() for each in risk.worst) > 1
    for worst in risk.worst:
        kept, traced = vars(worst.events), vars(trace(risk.problem.replace(outage=worst.outage)))
        for name in kept.keys() - {"state"}:
            assert kept[name] == pytest.approx(traced[name], abs=1e-4), name
        for name in ("step", "steps_left", "tripped_at", "demand", "heat"):
            found, expected = (getattr(each["state"], name) for each in (kept, traced))
            assert found == pytest.approx(expected, abs=1e-4), name


def released(folder, tmp_path, monkeypatch, rows=None):
    """The command that resumes a copy of this folder, whose journal keeps so many rows."""
    journal = shutil.copytree(RELEASED / folder, tmp_path / folder) / "journal.jsonl"
    journal.write_text("".join(journal.read_text().splitlines(keepends=True)[: rows and rows + 1]))
    monkeypatch.chdir(tmp_path)
    return record.STORED_BY[folder]


def test_a_finished_risk_study_of_the_old_rule_says_so(tmp_path, monkeypatch):
    data = record.printed_json(released("risk_in_ac", tmp_path, monkeypatch))
    assert data["ac"]["has_old_collapse_rule"]
    assert "old_collapse_rule" in [caveat["kind"] for caveat in data["caveats"]]
    assert "turned_down_mw" not in data["outages"][0]
    assert "old rule for voltage collapse" in (tmp_path / "risk_in_ac/report.html").read_text()


def test_an_unfinished_risk_study_of_the_old_rule_is_run_again(tmp_path, monkeypatch):
    monkeypatch.setattr(study, "DETAILED", 0)
    command = released("risk_in_ac", tmp_path, monkeypatch, rows=2)
    resumed, again = record.printed_json(command), record.printed_json(command)
    fresh = record.printed_json(command.replace("--out risk_in_ac", "--out new"))
    assert "redone_outages" in [caveat["kind"] for caveat in resumed["caveats"]]
    assert (resumed["resumed"], again["resumed"]) == (0, 46)
    for key in ("outages", "spreaders", "ac"):
        assert resumed[key] == again[key] == fresh[key]


def test_a_study_of_plans_keeps_to_one_rule_and_says_which(tmp_path, monkeypatch, capsys):
    command = released("study_in_ac", tmp_path, monkeypatch)
    assert not main(command.split())
    assert "old rule for voltage collapse" in " ".join(capsys.readouterr().out.split())
    command = released("study_in_ac", tmp_path / "half", monkeypatch, rows=2)
    resumed, again = record.printed_json(command), record.printed_json(command)
    assert (resumed["resumed"], resumed["redone"], again["resumed"]) == (0, 2, 3)
    assert not resumed["has_old_collapse_rule"]
    assert not again["has_old_collapse_rule"]


def test_a_stored_ac_plan_says_which_rule_gave_its_value(tmp_path):
    plan = solve_deterministic(Problem(load_grid("case9", flow="ac"), "4-5", horizon=2))
    plan.save(path := tmp_path / "plan.json")
    assert not Plan.load(path).has_old_collapse_rule
    assert not pickle.loads(pickle.dumps(plan)).has_old_collapse_rule
    data = plan.to_dict()
    del data["has_old_collapse_rule"]
    path.write_text(json.dumps(data))
    assert "has_old_collapse_rule=True" in repr(Plan.load(path))
    assert not Plan.load(RELEASED / "plan.json").has_old_collapse_rule


def test_a_pickled_risk_study_says_that_it_has_the_old_rule():
    risk = pickle.loads((RELEASED / "objects.pickle").read_bytes())["results"]["AC risk"]
    assert risk.to_dict()["ac"]["has_old_collapse_rule"]
    assert "old rule" in str(risk)
    assert len(risk.to_frame("voltages")) >= risk.to_dict()["ac"]["voltage_outages"]
