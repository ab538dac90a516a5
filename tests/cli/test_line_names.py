"""What the command prints about lines is what it takes back."""

import csv
import json
from pathlib import Path

import pytest

from cascade_cli import main

BUSES = ["A-B", "C", "A", "B-C", "Mill, North#2", "x=1"]
LINES = [(0, 1), (2, 3), (0, 2), (2, 4), (4, 5)]  # a tree, so that each outage loses its own load
NAMES = ["[A-B]-[C]", "[A]-[B-C]", "A-B-A", "A-Mill, North#2", "Mill, North#2-x=1"]


@pytest.fixture
def cascade(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("grid").mkdir()
    buses = [[bus, 62 * (at == 0), 2**at * (at > 0)] for at, bus in enumerate(BUSES)]
    lines = [[BUSES[first], BUSES[second], 1, 100] for first, second in LINES]
    for name, rows in (
        ("buses", [["bus", "supply", "demand"], *buses]),
        ("lines", [["from", "to", "reactance", "limit"], *lines]),
    ):
        with Path(f"grid/{name}.csv").open("w", newline="") as file:
            csv.writer(file).writerows(rows)

    def run(command, *arguments):
        rules = ["--rebalancing", "proportional"]
        assert main([command, "--grid", "grid", "--json", *rules, *arguments]) == 0
        return json.loads(capsys.readouterr().out)

    return run


def column(path, heading):
    return [row[heading] for row in csv.DictReader(Path(path).read_text("utf-8").splitlines())]


@pytest.mark.filterwarnings("ignore:In lines.csv, this is ignored")
def test_risk_takes_its_own_names_and_tables(cascade):
    every = cascade("risk", "--out", "all")
    assert [each["lost_mw"] for each in every["outages"]] == [60, 48, 32, 8, 2]
    assert column("all/lines.csv", "line") == [f"line {name}" for name in NAMES]
    for at, table in enumerate(("all/risk.csv", "all/lines.csv")):
        assert cascade("risk", "--outages", table, "--out", f"{at}")["outages"] == every["outages"]

    pair = ["--outage", f"{NAMES[3]},{NAMES[0]}", "--upgrade", f"{NAMES[4]}=150%"]
    assert cascade("risk", *pair, "--out", "pair")["outages"][0]["lost_mw"] == 48 + 2


def test_a_study_is_a_list_of_outages(cascade):
    cascade("study", "--horizon", "2", "--samples", "2", "--episodes", "5", "--out", "study")
    listed = cascade("risk", "--outages", "study/study.csv", "--out", "listed")
    assert [each["lost_mw"] for each in listed["outages"]] == [60, 48, 32, 8, 2]
