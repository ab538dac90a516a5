"""The true optimum and regret, from the command."""

import json

import pytest

from cascade_cli import main


@pytest.fixture
def cascade(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line, code=0):
        assert main(line.split()) == code
        printed = capsys.readouterr()
        return json.loads(printed.out) if "--json" in line else printed.out + printed.err

    return run


def test_solve_asks_for_the_optimum(cascade):
    assert "73.930%, proven. The policy's first lambda is 0.89973251" in cascade("solve --optimal")
    data = cascade("solve --optimal --horizon 4 --json")
    assert (data["optimal"], data["lower"]["proven"], data["upper"]["proven"]) == (True,) * 3
    assert data["interval"] == pytest.approx([0.672032] * 2, abs=1e-6)
    assert "takes no" in cascade("solve --optimal --out plan.json", code=1)


def test_a_bound_that_proves_nothing_is_no_figure(cascade):
    assert "no bound is proven" in cascade("solve --time-limit 0")
    table = cascade("benchmark --episodes 5 --time-limit 0")
    assert "No upper bound was found" in table
    assert "clairvoyant" not in table


def test_the_benchmark_has_each_gap_to_the_optimum(cascade):
    data = cascade("benchmark --horizon 4 --episodes 100 --samples 20 --json")
    rows = {row["policy"]: row for row in data["rows"]}
    assert data["proven_optimum_between"] == pytest.approx([0.672032] * 2, abs=1e-6)
    for row in rows.values():
        assert row["gap_to_optimal"] == pytest.approx(row["mean"] - rows["optimal policy"]["mean"])
    assert (
        rows["SAA plan"]["gap_to_optimal"] < -0.01 < 0 < rows["clairvoyant bound"]["gap_to_optimal"]
    )
    assert "57.368% (proven)" in cascade("benchmark --horizon 2 --episodes 5")


@pytest.mark.parametrize("rules", ["--noise uniform", "--relay timed"])
def test_where_there_is_no_exact_optimum_the_benchmark_has_no_such_row(cascade, rules):
    table = cascade(f"benchmark --horizon 2 --episodes 5 --samples 3 {rules}")
    assert "optimal" not in table
    assert "by estimate" in table


def test_regret(cascade, tmp_path):
    data = cascade("regret --horizon 3 --policy deterministic --episodes 300 --plot r.png --json")
    raw = data["raw_value"]["interval"]
    assert raw[0] < data["value"]["mean"] < raw[1]
    assert sum(step["mean"] for step in data["by_step"]) == pytest.approx(data["total"]["mean"])
    assert (tmp_path / "r.png").stat().st_size > 10_000
    assert "regret in all              0.000" in cascade(
        "regret --horizon 3 --policy optimal --episodes 9"
    )
    assert "acts by bus" in cascade("regret --horizon 2 --policy lp", code=1)
