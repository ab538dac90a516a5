"""Studies that earlier releases started, and the options that give their results.

Each release wrote the journals and the results in its folder, from the grids in data/planning.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from baselines import assess_risk
from cascade_cli import main
from tests.release.test_release import assert_close

pytestmark = pytest.mark.filterwarnings("ignore::cascade_env.GridWarning")
DATA = Path(__file__).parent / "data"
RELEASED = json.loads((DATA / "risk_0.2.0" / "results.json").read_text())
EARLIER_RULES = (
    "--limits auto --phase-shifts ignore --circuits merged --external-grids fixed "
    "--elements lines --lost-load all"
)


@pytest.fixture(autouse=True)
def no_page(monkeypatch):
    monkeypatch.setattr("baselines._risk.run.write_report", lambda *_: None)


@pytest.fixture(params=RELEASED)
def case(request):
    if library := {"parallel_pypsa": "pypsa", "ext_grid.json": "pandapower"}.get(request.param):
        pytest.importorskip(library)
    return DATA / "planning" / request.param


def started(case, folder):
    return shutil.copy(DATA / "risk_0.2.0" / f"{case.stem}.jsonl", folder / "journal.jsonl")


def assert_released(data, case):
    assert_close(json.loads(json.dumps(data)), RELEASED[case.name], may_add_keys=True)


def test_the_documented_options_give_the_released_results(case, tmp_path, capsys):
    line = ["risk", "--grid", str(case), "--out", str(tmp_path), "--json"]
    assert main([*line, *EARLIER_RULES.split()]) == 0
    assert_released(json.loads(capsys.readouterr().out), case)
    today = assess_risk(case, progress=False).expected_loss_mw.mean
    assert today != pytest.approx(RELEASED[case.name]["expected_loss_mw"]["mean"])
    assert EARLIER_RULES in (Path(__file__).parents[3] / "docs" / "upgrading.md").read_text()


@pytest.mark.long
def test_a_released_journal_keeps_its_rules(case, tmp_path):
    journal, tried = started(case, tmp_path), RELEASED[case.name]["tried"]
    whole = assess_risk(case, out=tmp_path, progress=False)
    journal.write_text(journal.read_text().splitlines(keepends=True)[0])  # as if killed at once
    runs = [whole, *(assess_risk(case, out=tmp_path, progress=False) for _ in range(2))]
    assert [risk.resumed for risk in runs] == [tried, 0, tried]
    for risk in runs:
        assert_released(risk.to_dict(), case)
        assert str(risk).startswith("This study was started by release 0.2.0")


@pytest.mark.parametrize(
    "options",
    [
        {"limits": "emergency"},
        {"phase_shifts": "fixed"},
        {"lost_load": "customers"},
        {"elements": "branches"},
        {"load_factor": [1, 2]},
    ],
)
def test_a_released_journal_refuses_other_rules(tmp_path, options):
    case = DATA / "planning" / "exports.m"
    before = (journal := started(case, tmp_path)).read_bytes()
    with pytest.raises(ValueError, match="another folder"):
        assess_risk(case, out=tmp_path, progress=False, **options)
    assert journal.read_bytes() == before


@pytest.mark.parametrize(
    ("name", "rule"),
    [
        ("lossy.m", "a slack generator may become a load"),
        ("optimal.m", "a line at its rating counts as overloaded"),
        ("exports.m", None),
    ],
)
def test_a_study_of_0_3_keeps_its_rules_and_says_where_they_differ(name, rule, tmp_path):
    case, folder = DATA / "planning" / name, DATA / "risk_0.3.0"
    released = json.loads((folder / "results.json").read_text())[name]
    journal = shutil.copy(folder / f"{case.stem}.jsonl", tmp_path / "journal.jsonl")
    whole = assess_risk(case, out=tmp_path, progress=False)
    journal.write_text(journal.read_text().splitlines(keepends=True)[0])
    runs = [whole, *(assess_risk(case, out=tmp_path, progress=False) for _ in range(2))]
    assert [risk.resumed for risk in runs] == [released["tried"], 0, released["tried"]]
    for risk in runs:
        said = [each.text for each in risk.caveats if each.kind == "earlier_rules"]
        assert [f"0.3.0, and keeps its rules: {rule}." in text for text in said] == [True] * bool(
            rule
        )
    asked = assess_risk(case, slack="absorbing", at_rating="overloaded", progress=False)
    for risk in (*runs, asked):
        assert_close(json.loads(json.dumps(risk.to_dict())), released, may_add_keys=True)
    is_same = np.array_equal(assess_risk(case).problem.grid.supply, whole.problem.grid.supply)
    assert is_same == (rule is None)


def test_rates_in_line_order_still_work_beside_dc_lines_and_transformers():
    with_dc = assess_risk(
        DATA / "planning" / "exports.m", failure_rates=[1, 2, 3, 4], progress=False
    )
    assert (with_dc.tried, with_dc.rate) == (4, 10)
    assert "1 DC line" in with_dc.left_out
    case = DATA / "planning" / "three_winding.raw"
    whole = assess_risk(case, failure_rates=[1, 2, 3, 4], progress=False)
    assert whole.expected_loss_mw.mean == pytest.approx(160 * (2 + 3 + 4) / 10)
