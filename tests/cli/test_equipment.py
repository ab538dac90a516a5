"""The commands on outages of generators and buses."""

import json

import pytest

from cascade_cli import main

SMALL = ["--grid", "case9", "--horizon", "2", "--samples", "2", "--json"]
STUDY = ["study", *SMALL, "--episodes", "4", "--workers", "1"]


@pytest.fixture
def cascade(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        assert main(list(arguments)) == 0
        return json.loads(capsys.readouterr().out)

    return run


def test_a_generator_loses_the_same_load_in_each_command(cascade, tmp_path):
    served = pytest.approx(1 - 163 / 315)  # its output, of case9's demand
    assert cascade("simulate", *SMALL, "--outage", "gen:2")["yield"] == served
    assert cascade("solve", *SMALL, "--outage", "gen:2")["value"] == served
    worst, *others = cascade(*STUDY, "--elements", "generators")["results"]
    assert (worst["outage"], worst["saa"], len(others)) == (["gen:2"], served, 2)
    (tmp_path / "list.con").write_text("CONTINGENCY G2\nREMOVE UNIT 1 FROM BUS 2\nEND\nEND\n")
    study = cascade(*STUDY, "--outages", "list.con")
    assert (study["resumed"], study["results"]) == (1, [worst | {"name": "G2"}])


def test_elements_do_not_go_with_a_list(capsys):
    assert main([*STUDY, "--elements", "all", "--outage", "4-5"]) == 1
    assert "--elements goes with --k" in capsys.readouterr().err


def test_info_counts_the_equipment(cascade):
    counts = cascade("info", "--grid", "case39", "--top", "0", "--json")["equipment"]
    assert (counts["generators"], counts["voltages_kv"]) == (10, [345])
    assert counts["ac_lines"] + counts["two_winding_transformers"] == 46
