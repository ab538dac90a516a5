"""Risk studies with AC flows, against the plain rules of `reference_ac` and against PYPOWER."""

import csv
import json
import pickle
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from pypower import idx_brch, idx_bus
from pypower.api import ppoption, runpf

from baselines import assess_risk
from baselines._risk import study
from baselines._risk.ac import results
from baselines._risk.corrective import redispatch
from baselines._risk.screening import screen
from cascade_cli import main
from cascade_env import TimedRelay, load_grid
from cascade_env._engine import cascade_of, try_in_ac
from tests import reference, reference_ac
from tests.cascade_env.ac.cases import builtin, two_buses

pytestmark = [pytest.mark.filterwarnings("ignore::cascade_env.GridWarning"), pytest.mark.long]


def assess(grid, **options):
    return assess_risk(grid, **{"flow": "ac", "dispatch": "file", "progress": False} | options)


@cache
def studied(name):
    return assess(name, limits="rated")


def model_of(name):
    return reference_ac.Model(load_grid(name, dispatch="file"))


def rows_of(path):
    return list(csv.DictReader(Path(path).read_text(encoding="utf-8-sig").splitlines()))


@pytest.mark.parametrize("name", ["case24_ieee_rts", "case39"])
def test_losses_and_disagreements_are_those_of_the_references(name):
    risk, model = studied(name), model_of(name)
    grid, expected = risk.problem.grid, {}
    rows = {outage: at for at, outage in enumerate(risk.outages)}
    for line in range(grid.n_lines):
        problem = risk.problem.replace(outage=grid.named_outage([line]))
        in_dc = problem.replace(grid=grid.replace(flow="dc"))
        first, dc_first = last, dc_last = model.start(problem), reference.start(in_dc)
        for _ in range(15):
            last, dc_last = model.step(problem, last, 0), reference.step(in_dc, dc_last, 1, 0)
        cut_off, lost, dc_lost = (
            grid.demand.sum() - s.demand.sum() for s in (first, last, dc_last)
        )
        columns = risk.lost_mw, risk.cut_off_mw, risk.low_voltage_mw, risk.collapse_mw, risk.trips
        at = rows.get(problem.outage)
        found = [0 if at is None else column[at] for column in columns]
        assert found == pytest.approx([lost, cut_off, *last.shed, len(last.trips)], abs=1e-4)
        over, dc_over = ((abs(state.flow) > grid.limit).any() for state in (first, dc_first))
        if first.shed[1]:  # it sheds for collapse at once
            expected[line] = "no AC solution", lost, dc_lost
        elif over != dc_over:
            expected[line] = f"overload only in {'AC' if over else 'DC'}", lost, dc_lost
        elif abs(lost - dc_lost) > max(0.1 * max(lost, dc_lost), 1e-3):
            expected[line] = "losses differ", lost, dc_lost
    table = risk.to_frame("disagreements")
    assert len(table) == len(expected) > 0
    for row in table.itertuples():
        found = row.difference, row.ac_lost_mw, row.dc_lost_mw
        assert found == pytest.approx(expected[grid.line_index(row.outage)], abs=1e-4)
    assert risk.collapse_mw.any() or risk.low_voltage_mw.any()


@pytest.mark.parametrize("sign", [1, -1], ids=["in AC", "in DC"])
def test_a_line_that_one_flow_overloads_before_any_outage_is_no_disagreement(sign):
    case, grid = builtin("case39"), load_grid("case39", dispatch="file", flow="ac")
    ac, dc = abs(grid.flows()), abs(grid.replace(flow="dc").flows())
    line, ratings = (sign * (ac - dc)).argmax(), slice(idx_brch.RATE_A, idx_brch.RATE_C + 1)
    assert sign * (ac - dc)[line] > 1
    case["branch"][:, ratings] = 9999
    case["branch"][line, ratings] = (ac[line] + dc[line]) / 2
    risk = assess(case, relay=TimedRelay(seconds_at_150=1e6))  # too slow to trip
    counts = risk.to_dict()["ac"]["disagreeing_outages"]
    assert counts["overload only in AC"] == counts["overload only in DC"] == 0


def test_an_outage_that_only_collapses_the_voltage_is_told_in_detail():
    risk = studied("case24_ieee_rts")
    events = {worst.outage: worst.events for worst in risk.worst}[((6, 10),)]
    assert events.collapse_mw > 0
    assert not len(events.lines)
    assert risk.to_dict()["ac"]["expected_collapse_mw"]["mean"] == pytest.approx(
        risk.collapse_mw.sum() / 38
    )


def test_a_loss_that_comes_mostly_from_collapse_gets_a_caution():
    risk = assess(two_buses(200))  # one line alone carries 125 MW at most
    assert risk.collapse_mw[0] > 75
    assert any("Voltage collapse accounts for" in text for text in risk.cautions())
    assert not any("collapse" in text for text in studied("case24_ieee_rts").cautions())


def test_voltages_outside_the_limits_are_those_of_pypower():
    case = builtin("case30")
    case["gen"][:, 3:5] = 1e4, -1e4
    case["bus"][:, idx_bus.VMIN] = 0.965  # bus 8 starts under it
    case["bus"][9, idx_bus.VMAX] = 0.985
    risk = assess(case)
    least, most = case["bus"][:, idx_bus.VMIN], case["bus"][:, idx_bus.VMAX]
    table, grid = risk.to_frame("voltages"), risk.problem.grid

    def excess(line):
        changed = case | {"branch": case["branch"].copy()}
        changed["branch"][line, idx_brch.BR_STATUS] = 0
        voltage = runpf(changed, ppoption(VERBOSE=0, OUT_ALL=0))[0]["bus"][:, idx_bus.VM]
        return voltage, np.maximum(least - voltage, voltage - most)

    _, before = excess([])
    assert table[table.outage == "none"].bus.tolist() == [8]
    assert "bus 8 at 0.9606" in risk.cautions()[1]
    compared, margin = 0, 2e-4
    harmful = {o for o, mw in zip(risk.outages, risk.cut_off_mw, strict=True) if mw > 0}
    for line, name in enumerate(grid.line_names):
        if name in ("9-11", "12-13", "25-26") or grid.named_outage([line]) in harmful:
            continue  # PYPOWER solves no islands, and sheds no load
        # There the slack alone covers the new losses, which moves a voltage by less than `margin`.
        (voltage, after), listed = excess(line), table[table.outage == name]
        past = after - np.where(before > 0, before + 0.01, 0)
        assert set(np.flatnonzero(past > margin)) <= set(listed.bus - 1)
        assert (past[listed.bus - 1] > -margin).all()
        np.testing.assert_allclose(listed.voltage_pu, voltage[listed.bus - 1], atol=margin)
        compared += len(listed)
    assert compared > 30
    assert (table.voltage_pu > table.max_voltage_pu).any()
    for row in risk.to_dict(100)["ac"]["voltages"]:
        assert row["buses_too_low"] + row["buses_too_high"] == (table.outage == row["outage"]).sum()


def test_a_long_table_of_voltages_ends_with_a_whole_outage(monkeypatch):
    whole = studied("case39").to_frame("voltages")
    monkeypatch.setattr(results, "MOST_VOLTAGES", len(whole) - 1)
    with pytest.warns(UserWarning, match="covers only the worst"):
        short = studied("case39").to_frame("voltages")
    assert short.equals(whole[whole.outage != whole.outage.iloc[-1]])


def test_a_source_without_voltage_limits_says_that_none_is_checked():
    case = two_buses(100)
    case["bus"][:, idx_bus.VMAX :] = 0
    risk = assess(case)
    assert "no_voltage_limits" in [caveat.kind for caveat in risk.caveats]
    assert ["Outages that violate a voltage limit", "not checked"] in risk.headlines()


def test_remedies_hold_in_the_reference_where_a_dc_remedy_would_not():
    risk, model, dc_fails = studied("case39"), model_of("case39"), 0
    for worst in risk.worst:
        remedy, problem = worst.remedy, risk.problem.replace(outage=worst.outage)
        assert not remedy.does_nothing
        start = model.start(problem)
        supply = start.supply + remedy.supply_raised_mw - remedy.supply_cut_mw
        end = model.solved(
            problem, start._replace(supply=supply, demand=start.demand - remedy.demand_shed_mw)
        )
        assert 0.99 < (end.flow / model.limit).max() < 1
        assert remedy.trips == 0
        assert remedy.lost_mw == pytest.approx(model.demand.sum() - end.demand.sum(), abs=1e-3)
        state = worst.after_outage
        once = redispatch(cascade_of(problem), state, state.demand, model.limit).state
        dc_fails += (abs(try_in_ac(state, once.supply, once.demand).flow) > model.limit).any()
    assert dc_fails


def test_no_outage_is_screened_by_dc_factors(monkeypatch):
    monkeypatch.setattr(screen, "pays_off", lambda *_: True)
    monkeypatch.setattr(screen.Screen, "settle", lambda *_: pytest.fail("screened"))
    assert assess("case24_ieee_rts", limits="rated").collapse_mw.any()


def test_the_journal_resumes_in_ac_and_refuses_other_flows_and_limits(tmp_path, monkeypatch):
    monkeypatch.setattr(study, "DETAILED", 0)
    case = builtin("case39")
    whole = assess(case, out=tmp_path, elements="all")
    tables = {path: path.read_bytes() for path in tmp_path.glob("*.csv")}
    journal = tmp_path / "journal.jsonl"
    lines = journal.read_text().splitlines(keepends=True)
    assert json.loads(lines[0])["problem"]["grid"]["flow"] == "ac"
    journal.write_text("".join(lines[:3]))
    again = assess(case, out=tmp_path, elements="all")
    assert 0 < again.resumed < again.tried
    assert again.to_dict(99) == whole.to_dict(99) | {"resumed": again.resumed}
    assert pickle.loads(pickle.dumps(again)).summary() == whole.summary()
    with pytest.raises(ValueError, match="--flow ac"):
        assess(case, out=tmp_path, elements="all", flow="dc")
    case["bus"][3, idx_bus.VMIN] = 0.99
    with pytest.raises(ValueError, match="other voltage limits"):
        assess(case, out=tmp_path, elements="all")
    assert tables == {path: path.read_bytes() for path in tmp_path.glob("*.csv")}


def test_a_loaded_grid_keeps_its_flow():
    with pytest.raises(ValueError, match='without flow="ac"'):
        assess(load_grid("case9"))
    grid = load_grid("case9", flow="ac")
    with pytest.raises(ValueError, match="has AC flows"):
        assess(grid, flow="dc")
    assert "ac" in assess(grid, flow=None).to_dict()
    assert "ac" not in assess("case9", flow=None).to_dict()


def test_the_command_writes_the_tables_and_keeps_names_as_text(tmp_path, capsys):
    case = builtin("case24_ieee_rts")
    rows = {
        key: ";\n".join(" ".join(map(str, r)) for r in case[key])
        for key in ("bus", "gen", "branch")
    }
    text = "function mpc = rts\nmpc.version = '2';\nmpc.baseMVA = 100;\n"
    text += "".join(f"mpc.{key} = [\n{cells}];\n" for key, cells in rows.items())
    names = ";".join(f"'=<b>{bus}'" for bus in range(1, 25))
    (tmp_path / "rts.m").write_text(f"{text}mpc.bus_name = {{{names}}};\n")
    out = tmp_path / "out"
    line = f"risk --grid {tmp_path / 'rts.m'} --flow ac --loadings 0.9 --out {out} --json"
    assert not main(line.split())
    data = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)["ac"]
    voltages, page = rows_of(out / "voltages.csv"), (out / "report.html").read_text()
    assert len({row["outage"] for row in voltages}) == data["voltage_outages"] > 0
    assert all(row["bus_name"] == f"'=<b>{row['bus']}" for row in voltages if row["bus"])
    assert "=&lt;b&gt;" in page
    assert "=<b>" not in page
    assert "Flows are DC" not in page
    disagreements = rows_of(out / "disagreements.csv")
    assert len(disagreements) == sum(data["disagreeing_outages"].values())
    for row in disagreements:
        assert row["ac_line"].startswith("line ") == (row["difference"] != "no AC solution")
    assert "flow_mva" in rows_of(out / "loadings.csv")[0]
    for name in ("risk.csv", "disagreements.csv"):
        listed = assess(case, outages=out / name)
        assert listed.tried == len(rows_of(out / name))


@pytest.mark.parametrize("name", ["voltages.csv", "disagreements.csv"])
def test_a_users_file_is_not_replaced(tmp_path, capsys, name):
    (tmp_path / name).write_text("4-5\n")
    with pytest.raises(FileExistsError, match=name):
        assess("case9", out=tmp_path)
    assert main(f"risk --grid case9 --flow ac --outages {tmp_path / name} --out {tmp_path}".split())
    assert "would replace an input" in " ".join(capsys.readouterr().err.split())
    assert (tmp_path / name).read_text() == "4-5\n"


def test_scenarios_and_upgrades_are_in_ac(tmp_path):
    options = {"upgrades": {"6-10": "150%"}, "limits": "rated"}
    risk = assess("case24_ieee_rts", load_factor=[0.9, 1], out=tmp_path, **options)
    alone = studied("case24_ieee_rts")
    assert risk.today.expected_loss_mw == alone.expected_loss_mw
    assert risk.to_frame("scenarios").voltage_outages[1] == alone.to_dict()["ac"]["voltage_outages"]
    assert (tmp_path / "scenarios/1/voltages.csv").exists()


def test_the_top_of_the_report_says_that_a_redispatch_left_the_grid_insecure(tmp_path):
    case = builtin("case30")
    case["branch"][9, idx_brch.RATE_A] = 15
    risk = assess(case, dispatch="auto", out=tmp_path, outages=[["1-2"]])
    assert [caveat.kind for caveat in risk.caveats][:2] == ["insecure_redispatch", "redispatch"]
    page = (tmp_path / "report.html").read_text()
    assert page.index("could not make the grid secure in AC") < page.index("Summary")
    secured = assess("case30", dispatch="auto", outages=[["1-2"]])
    assert [caveat.kind for caveat in secured.caveats] == ["redispatch"]
    assert "set voltages changed" in secured.caveats[0].text


def test_an_outage_without_a_dc_solution_is_flagged_alone():
    case = two_buses(50)
    case["branch"] = case["branch"][[0, 0, 0]]
    # Without the third line, the reactances cancel. Only the resistances let an AC flow through.
    case["branch"][:, idx_brch.BR_X], case["branch"][:, idx_brch.BR_R] = [0.1, -0.1, 0.02], 0.05
    table = assess(case).to_frame("disagreements")
    flagged = table[table.difference == "no DC solution"]
    assert flagged.outage.tolist() == table[table.dc_loading.isna()].outage.tolist() == ["1-2-3"]
