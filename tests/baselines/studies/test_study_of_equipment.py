"""Studies of generators, buses, DC lines and named contingencies."""

import csv
import json

import numpy as np
import pandas
import pytest

from baselines import evaluate, n_minus_k, run_study
from cascade_env import Grid, NoNoise, Problem, read_outages
from cascade_env._grid.equipment import FORMAT_VERSION
from tests.cascade_env.test_equipment import town

pytestmark = pytest.mark.filterwarnings("ignore::cascade_env.GridWarning")
SMALL = {"samples": 2, "episodes": 4, "progress": False, "workers": 1}
NAMED = {"=Coal #1": "gen:0:1", "Both": ["gen:0:2", "0-1-1"], "4-5": "bus:1", "Again": "bus:1"}


def plant(*outputs):
    """Two units feed 100 MW over two lines."""
    units = {"bus": [0, 0], "output_mw": outputs, "max_supply": outputs, "id": ["A", "B"]}
    sums = {"supply": [100, 0], "demand": [0, 100], "max_supply": [100, 0]}
    equipment = {"version": FORMAT_VERSION, "buses": sums, "generators": units}
    grid = Grid([0, 0], [1, 1], [1, 1], [200, 200], [100, 0], [0, 100], equipment=equipment)
    return Problem(grid, [], horizon=2, noise=NoNoise())


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    return run_study(plant(70, 30), folder, NAMED, policies={"safe": "none"}, **SMALL), folder


def test_each_outage_loses_its_own_load(done):
    study, _ = done
    assert [(study.names[each.outage], round(each.risk, 9)) for each in study.results] == [
        ("4-5; Again", 1.0),
        ("=Coal #1", 0.7),
        ("Both", 0.3),
    ]
    assert "Both (0-1-1,gen:0:2)" in study.summary()
    assert json.loads(json.dumps(study.to_dict()))["results"][1]["name"] == "=Coal #1"


def test_the_table_reads_back_and_resumes(done):
    study, folder = done
    rows = list(csv.DictReader((folder / "study.csv").read_text().splitlines()))
    assert (rows[1]["outage"], rows[1]["name"], rows[1]["source_ids"]) == (
        "gen:0:1",
        "'=Coal #1",
        "A",
    )
    listed = read_outages(folder / "study.csv", study.problem.grid)
    again = run_study(plant(70, 30), folder, listed, **SMALL)
    assert (again.resumed, again.results, again.names) == (3, study.results, study.names)


def test_other_units_behind_the_same_sums_are_noticed(done):
    before = (done[1] / "journal.jsonl").read_bytes()
    with pytest.raises(ValueError, match="other equipment, on which gen:0:1 is another outage"):
        run_study(plant(60, 40), done[1], NAMED, **SMALL)
    assert (done[1] / "journal.jsonl").read_bytes() == before


def test_the_frame_has_the_figures_of_the_table(done):
    frame, table = done[0].to_frame(), pandas.read_csv(done[1] / "study.csv")
    assert list(frame.columns) == [*table.columns, "policy_safe"]
    figures = ["rank", "risk_mw", "saa", "saa_low", "excess_mw"]
    np.testing.assert_allclose(frame[figures].astype(float), table[figures])
    for outage, mean in zip(frame["outage"], frame["policy_safe"], strict=True):
        assert evaluate([1], plant(70, 30).replace(outage=outage), 4).mean == mean


def test_elements_choose_what_n_minus_k_covers():
    grid = town()
    lines = n_minus_k(grid)
    assert len(lines) == grid.n_lines
    branches = n_minus_k(grid, elements="branches")
    assert branches == [*lines[:3], ("transformer:T",), ("dc:3-4",)]
    generators = [(name,) for name in grid.generators.index]
    assert n_minus_k(grid, elements="all") == branches + generators
    pairs = n_minus_k(grid, 2, sample=2, elements="generators")
    assert len(set(pairs)) == 2
    assert {(each,) for pair in pairs for each in pair} <= set(generators)
    with pytest.raises(ValueError, match="unknown elements 'buses'"):
        n_minus_k(grid, elements="buses")
