"""`cascade risk` on small grids whose right results can be worked out on paper."""

import json
import shutil
from pathlib import Path

import pytest

from baselines._risk import run
from cascade_cli import main
from cascade_env import load_grid

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("default::cascade_env.GridWarning")]
WRITE_REPORT = run.write_report


@pytest.fixture
def risk(tmp_path, monkeypatch, capsys):
    """Run the command in a copy of the grids' folder. Give its JSON, and its notes as "notes"."""
    monkeypatch.chdir(shutil.copytree(Path(__file__).parent / "data" / "planning", tmp_path / "in"))
    monkeypatch.setattr(run, "write_report", lambda *_: None)

    def command(line, library=None):
        if library:
            pytest.importorskip(library)
        shutil.rmtree("runs", ignore_errors=True)
        code = main(["risk", "--grid", *line.split(), "--json"])
        printed = capsys.readouterr()
        assert code == 0, printed.err
        return json.loads(printed.out) | {"notes": printed.err}

    return command


def largest_loss(data):
    return max((outage["lost_mw"] for outage in data["outages"]), default=0)


def test_the_grids_own_lines_csv_is_not_replaced(risk):
    before = Path("ring/lines.csv").read_bytes()
    assert main(["risk", "--grid", "ring", "--out", "ring"]) == 1
    assert Path("ring/lines.csv").read_bytes() == before


@pytest.mark.parametrize(
    ("line", "library", "tried", "lost_mw"),
    [
        ("rate_b.raw", None, 2, 0),
        ("three_winding.raw", None, 2, 160),
        ("pst.m", None, 3, 0),
        ("margin_pypsa", "pypsa", 2, 0),
        ("parallel_pypsa", "pypsa", 2, 0),
        ("ext_grid.json", "pandapower", None, 0),
        ("shedding.nc", "pypsa", None, 500),
        ("unbuilt_line", "pypsa", 2, 600),
    ],
)
def test_the_largest_loss(risk, line, library, tried, lost_mw):
    data = risk(line, library)
    assert largest_loss(data) == pytest.approx(lost_mw)
    assert tried in (None, data["tried"])


def test_a_line_without_a_circuit_is_left_out(risk):
    pytest.importorskip("pypsa")
    assert abs(load_grid("unbuilt_line").flows()) == pytest.approx([600, 200])


@pytest.mark.filterwarnings("ignore:.*the column 'Rate A'")
def test_a_rating_is_no_failure_rate(risk):
    assert risk("ring --failure-rates rates_rate_a.csv")["rate"] == pytest.approx(0.8)


def test_a_hash_sign_may_be_part_of_a_name(risk):
    (listed,) = risk("same_name.xiidm --outages same_name_outages.txt", "pypowsybl")["outages"]
    every = {each["text"]: each["lost_mw"] for each in risk("same_name.xiidm")["outages"]}
    assert listed["lost_mw"] == every[listed["text"]] >= 200


def test_a_circuit_is_named_by_its_id(risk):
    by_id, by_order = risk("ckt.raw --outage 1-2:2"), risk("ckt.raw --outage 1-2-2")
    assert (by_id["outages"][0]["text"], largest_loss(by_id)) == ("1-2:2", 150)
    assert by_id["spreaders"][0]["line"] == "1-2:3"
    assert ("circuit 3" in by_id["notes"], "circuit 3" in by_order["notes"]) == (False, True)
    assert largest_loss(by_order) == 0


def test_a_contingency_keeps_its_name(risk):
    assert risk("rate_b.raw --outages con_list.con --loadings 0.5")["tried"] == 1
    assert "ONE-TWO" in Path("runs/risk/loadings.csv").read_text()
    (outage,) = risk("rate_b.raw --outages con_list.con --limits rated")["outages"]
    assert (outage["name"], outage["lost_mw"]) == ("ONE-TWO", 110)


def test_a_shifter_shares_the_flow(risk):
    risk("pst.m --outage 1-2-3 --loadings 0")
    rows = [row.split(",") for row in Path("runs/risk/loadings.csv").read_text().splitlines()]
    assert rows[0][:5] == ["outage", "line", "flow_mw", "limit_mw", "loading"]
    assert {row[1]: round(float(row[2]), 1) for row in rows[1:]} == {
        "line 1-2-1": 80.2,
        "line 1-2-2": 219.8,
    }


def test_no_remedy_loses_more_than_doing_nothing(risk):
    worst = risk("remedy")["worst"]
    assert {(each["lost_mw"], each["remedy"]["lost_mw"]) for each in worst} == {(0, 0)}


def test_a_redispatch_stands_at_the_top(risk, monkeypatch, capsys):
    monkeypatch.setattr(run, "write_report", WRITE_REPORT)
    assert main(["risk", "--grid", "tight"]) == 0
    assert capsys.readouterr().out.startswith("120.0 MW were redispatched before the study")
    page = Path("runs/risk/report.html").read_text(encoding="utf-8")
    assert page.index("120.0 MW were redispatched") < page.index("<table")
