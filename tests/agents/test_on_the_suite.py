"""Trained agents on the suite: where they fit, and what their records show."""

from dataclasses import replace

import numpy as np
import pytest

from agents import Settings, load_policy, shipped_policy, train, train_general
from baselines import Wrapped, evaluate, score_suite, suite_problems
from baselines._studies.suite import score
from cascade_env import Problem, load_grid, split_outages

pytestmark = pytest.mark.long

TINY = Settings(
    task="random", observation="summary", steps=64, envs=4, checkpoints=1, validation_episodes=2
)


@pytest.fixture(autouse=True)
def few(monkeypatch):
    """Two problems on case118, and one each on case39, case57 and case300, whose T is 3."""

    def thinned(track, version):
        return [p for p in suite_problems(track, version) if p.number in (1, 2, 91, 131, 171)]

    monkeypatch.setattr(score, "suite_problems", thinned)


def in_both_formats(problem, folder, **changes):
    run = train(problem, replace(TINY, **changes), folder, progress=False)
    return run.policy, load_policy(run.model_path)


def overlaps(policy, track):
    result = score_suite(policy, track, episodes=2, progress=False)
    found = [tuple(each.values()) for each in result.to_dict()["overlaps"]]
    assert str(result).count("Overlap with training") == len(found)
    return found


def reversed_lines(grid):
    columns = ("from_bus", "to_bus", "reactance", "limit")
    arguments = {name: getattr(grid, name)[::-1] for name in columns}
    return type(grid)(**arguments, supply=grid.supply, demand=grid.demand, bus_ids=grid.bus_ids)


def test_an_agent_on_the_summary_plays_every_grid(problem, tmp_path):
    policy, model = in_both_formats(problem, tmp_path)
    unchecked = score_suite(lambda seen: policy(seen), "grids", observation="summary", episodes=3)
    assert np.ptp(unchecked.yields) > 0
    for each in (policy, model):
        result = score_suite(each, "grids", episodes=3)
        assert result.yields == pytest.approx(unchecked.yields, abs=1e-5)
        assert overlaps(each, "grids") == overlaps(each, "outages") == []
        with pytest.raises(ValueError, match="horizon 5, not 6"):
            evaluate(each, problem.replace(horizon=6))


def test_one_that_acts_by_bus_keeps_to_its_grid(problem, tmp_path):
    for each in in_both_formats(problem, tmp_path, task="per_bus"):
        with pytest.raises(ValueError, match="another grid"):
            evaluate(each, suite_problems()[90].problem)


def test_training_on_an_unseen_grid_is_marked_under_any_name(tmp_path):
    renamed = load_grid("case57", limits="margin").replace(name="mine")
    policy, model = in_both_formats(Problem(renamed, []), tmp_path)
    for each in (policy, model, Wrapped(policy)):
        assert overlaps(each, "grids") == [("grid", "case57", (131,))]
    assert overlaps(policy, "outages") == overlaps(policy, "buses") == []


def test_training_on_other_splits_is_marked(problem, tmp_path):
    grid = reversed_lines(problem.grid)
    trained_on = {frozenset(line[:2] for line in each) for each in split_outages(grid, "train")}
    tested = [frozenset(line[:2] for line in p.problem.outage) for p in suite_problems("outages")]
    assert sum(each in trained_on for each in tested) > 30
    general = train_general([grid], rounds=1, progress=False)
    general.save(tmp_path / "general.npz")
    general = load_policy(tmp_path / "general.npz").with_lookahead(0)
    for each in (general, *in_both_formats(Problem(grid, []), tmp_path / "run")):
        assert overlaps(each, "outages") == [("split", "case118", (1, 2))]


def test_training_on_a_test_outage_is_marked(tmp_path):
    problem = suite_problems()[1].problem
    for each in in_both_formats(problem, tmp_path / "fixed", task="fixed"):
        assert overlaps(each, "outages") == [("outage", "case118", (2,))]
    for each in in_both_formats(problem, tmp_path / "random"):  # which ignores that outage
        assert overlaps(each, "outages") == []


def test_a_record_of_names_alone():
    shipped = shipped_policy("general").with_lookahead(0)
    assert overlaps(shipped, "grids") == overlaps(shipped, "outages") == []
    assert overlaps(shipped_policy(), "outages") == []
    other = replace(shipped, trained_with={"grids": ["case30", "pglib_opf_case57_ieee"]})
    assert overlaps(other, "grids") == [("grid", "case57", (131,))]
