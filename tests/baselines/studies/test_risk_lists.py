"""What a risk study says of a list that it could run only in part, and of extreme rates."""

import json

import numpy as np
import pytest

from baselines import assess_risk
from cascade_cli import main
from cascade_env import load_grid, read_outages

CON = """CONTINGENCY TOWER
OPEN LINE FROM BUS 10 TO BUS 11
OPEN LINE FROM BUS 10 TO BUS 12
OPEN LINE FROM BUS 16 TO BUS 21
END
CONTINGENCY 'MORE <LOAD>'
INCREASE BUS 4 LOAD BY 20 PERCENT
END
CONTINGENCY IDLE
REMOVE UNIT 1 FROM BUS 4
END
END
"""
KINDS = ["outages_not_modelled", "outages_already_out", "elements_already_out"]


def assess(grid="case39", **options):
    return assess_risk(grid, progress=False, **options)


@pytest.fixture
def con(tmp_path):
    (tmp_path / "winter.con").write_text(CON)
    return tmp_path / "winter.con"


@pytest.mark.long
@pytest.mark.filterwarnings("always::UserWarning")
def test_what_is_left_out_comes_first_in_every_output(con, tmp_path, capsys):
    line = ["risk", "--grid", "case39", "--outages", str(con), "--out", str(tmp_path / "risk")]
    assert main(line) == 0
    top = capsys.readouterr().out.splitlines()[:3]
    named = "'MORE <LOAD>' (line 7", "'IDLE' (line 10: gen:4:1)", "'TOWER' (line 3: 10-12:1)"
    assert all(name in row for name, row in zip(named, top, strict=True))
    report = (tmp_path / "risk" / "report.html").read_text()
    assert report.index("MORE &lt;LOAD&gt;") < report.index("10-12:1") < report.index("<h2")
    assert main([*line, "--json"]) == 0
    data = json.loads(capsys.readouterr().out)
    assert [(each["kind"], each["text"]) for each in data["caveats"][:3]] == [
        *zip(KINDS, top, strict=True)
    ]
    assert data["tried"] == 1
    assert data["expected_loss_mw"]["mean"] == assess(outages=["10-11,16-21"]).lost_mw[0] > 1000


@pytest.mark.long
@pytest.mark.filterwarnings("always::UserWarning")
def test_a_study_of_plans_says_what_is_left_out(con, tmp_path, capsys):
    line = ["study", "--grid", "case39", "--outages", str(con), "--out", str(tmp_path / "study")]
    assert main([*line, "--horizon", "2", "--samples", "2", "--episodes", "10"]) == 0
    said = capsys.readouterr().err
    assert all(name in said for name in ("MORE <LOAD>", "IDLE", "TOWER"))


def test_a_list_that_was_read_before_keeps_its_caveats(con):
    grid = load_grid("case39")
    with pytest.warns(UserWarning, match="In winter.con"):
        outages = read_outages(con, grid)
    assert [each.kind for each in assess(grid, outages=outages).caveats] == KINDS


@pytest.mark.long
@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
def test_each_snapshot_runs_what_it_has_of_a_list(tmp_path, order):
    pypsa = pytest.importorskip("pypsa")
    network = pypsa.Network()
    network.set_snapshots([0])
    network.investment_periods = [2030, 2040]
    network.add("Bus", ["A", "B"], v_nom=380)
    network.add("Generator", "plant", bus="A", p_nom=300, p_set=150)
    network.add("Load", "town", bus="B", p_set=150)
    for name, built, years in (("old", 2000, 35), ("new", 2035, 50), ("both", 2000, 99)):
        network.add(
            "Line", name, bus0="A", bus1="B", x=10, s_nom=100, build_year=built, lifetime=years
        )
    listed = [{"id": own, "elements": [{"id": own, "type": "LINE"}]} for own in ("old", "new")]
    (tmp_path / "list.json").write_text(json.dumps({"contingencies": listed}))
    with pytest.warns(UserWarning) as said:  # noqa: PT030
        risk = assess(network, snapshot=order, outages=tmp_path / "list.json")
    assert all(any(f"branch {own})" in str(w.message) for w in said) for own in ("old", "new"))
    worst = risk.to_frame("worst").set_index("name")
    assert {name: label[:4] for name, label in worst.scenario.items()} == {
        "old": "2030",
        "new": "2040",
    }
    assert all("outages_already_out" in kinds for kinds in risk.scenarios.each["caveats"])


@pytest.mark.parametrize(
    ("rate", "options", "cause"),
    [
        (1e308, {}, "failure rate of 1e.308, but a rate is from 0 to 1e.12"),
        (1e200, {"k": 2}, "failure rate of 1e.200"),
        (1e-160, {"k": 2}, "multiply to about 1e-320"),
        (1e12, {"outages": [",".join(f"bus:{n}" for n in range(1, 31))]}, "about 1e360"),
    ],
)
def test_rates_that_cannot_be_multiplied_are_refused(tmp_path, rate, options, cause):
    (tmp_path / "rates.csv").write_text(f"default,{rate}")
    for rates in ({"default": rate}, tmp_path / "rates.csv"):
        with pytest.raises(ValueError, match=cause):
            assess(failure_rates=rates, out=tmp_path / "risk", **options)
    assert not (tmp_path / "risk").exists()


@pytest.mark.parametrize("scale", [1e12, 1e-12])
def test_the_unit_of_the_rates_changes_no_mean(scale):
    rates, options = np.linspace(0.1, 1, 46), {"k": 20, "sample": 20}
    scaled, plain = (assess(failure_rates=each, **options) for each in (scale * rates, rates))
    assert scaled.expected_loss_mw.mean == pytest.approx(plain.expected_loss_mw.mean)
    assert scaled.expected_loss_mw.interval == pytest.approx(plain.expected_loss_mw.interval)
