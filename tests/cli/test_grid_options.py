import json
from pathlib import Path

import pytest

from cascade_cli import main

HVDC = str(Path(__file__).parents[1] / "cascade_env" / "readers" / "data" / "hvdc.raw")


def demand(capsys, *arguments):
    assert main(["info", "--json", "--top", "0", "--dispatch", "file", *arguments]) == 0
    return json.loads(capsys.readouterr().out)["demand_mw"]


def test_dc_lines(capsys):
    assert demand(capsys, "--grid", HVDC) == 210
    assert demand(capsys, "--grid", HVDC, "--dc-lines", "ignore") == 200
    assert main(["info", "--dc-lines", "drop"]) == 1
    assert "dc_lines must be 'fixed' or 'ignore'" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore::cascade_env.GridWarning")
def test_a_plan_made_without_dc_lines_names_the_flag(tmp_path, capsys):
    plan, problem = str(tmp_path / "plan.json"), ["--grid", HVDC, "--outage", "1-2"]
    assert main(["solve", *problem, "--dc-lines", "ignore", "--samples", "2", "--out", plan]) == 0
    assert main(["simulate", *problem, "--policy", plan]) == 1
    assert "--dc-lines ignore" in capsys.readouterr().err.splitlines()[-1]
    assert main(["simulate", *problem, "--policy", plan, "--dc-lines", "ignore"]) == 0


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_snapshot(tmp_path, capsys):
    pytest.importorskip("pypsa")
    for name, text in {
        "buses": "name\na\nb\n",
        "lines": "name,bus0,bus1,x\nab,a,b,1\n",
        "generators": "name,bus,control\ng,a,Slack\n",
        "loads": "name,bus\ntown,b\n",
        "snapshots": ",snapshot\n0,day\n1,night\n",
        "loads-p_set": ",town\n0,70\n1,30\n",
    }.items():
        (tmp_path / f"{name}.csv").write_text(text)
    assert demand(capsys, "--grid", str(tmp_path)) == 70
    assert demand(capsys, "--grid", str(tmp_path), "--snapshot", "night") == 30
