import hashlib
import json
from collections import Counter
from importlib import resources

import numpy as np
import pytest
from PIL import Image

from baselines import (
    Redispatch,
    SafeShedding,
    evaluate,
    score_suite,
    solve_optimal,
    solve_saa,
    suite_problems,
)
from baselines._studies.suite import score
from cascade_env import split_outages

PROBLEMS = suite_problems()
DIGESTS = {
    1: "c6e760130d20e47db808eba46190cbe11ff3116a94c3b5ad6035a3de7cea8af2",
    2: "b2b24871f8bfbdec1f4a0a3c9f763f4edcb9f93aacbdb6d656c6460ce17554a4",
}


@pytest.fixture
def few(monkeypatch):
    """Every ninth problem of the grids that load at once."""

    def thinned(track, version):
        return [p for p in suite_problems(track, version) if p.grid_name != "case1354pegase"][::9]

    monkeypatch.setattr(score, "suite_problems", thinned)


@pytest.mark.parametrize("version", DIGESTS)
def test_a_version_never_changes(version):
    text = (resources.files("baselines._studies.suite") / f"version_{version}.jsonl").read_text()
    assert hashlib.sha256(text.encode()).hexdigest() == DIGESTS[version]


def test_what_it_holds():
    assert [each.number for each in PROBLEMS] == list(range(1, 201))
    assert len({(each.grid_name, each.outage) for each in PROBLEMS}) == 200
    sizes = sorted({each.problem.grid.n_buses for each in PROBLEMS})
    assert sizes == [24, 39, 57, 118, 300, 1354]
    tracks = Counter(track for each in PROBLEMS for track in each.tracks)
    assert tracks == {"outages": 50, "grids": 150, "buses": 60}
    for each in PROBLEMS:
        assert each.no_control + 0.05 <= each.saa <= each.best + 0.002
        assert each.optimum[0] <= each.best <= each.optimum[1] + 0.002
        assert all(each.reference(track) > each.no_control + 0.04 for track in each.tracks)


def test_its_outages_on_the_known_grid_are_never_trained_on(problem):
    tested = set(split_outages(problem.grid, "test"))
    for each in suite_problems("outages"):
        assert each.problem.outage in tested
        assert each.problem.describe() == problem.replace(outage=each.problem.outage).describe()


@pytest.mark.parametrize("number", [3, 51, 95, 140, 172])
def test_a_problem_solved_again(number):
    stored = PROBLEMS[number - 1]
    problem = stored.problem
    plan = solve_saa(problem, problem.sample_noise(120, seed=0))
    assert plan.lambdas == pytest.approx(stored.saa_lambdas, abs=1e-9)
    assert stored.proven
    assert solve_optimal(problem).value == pytest.approx(stored.best, abs=1e-9)
    for policy, mean in ((plan, stored.saa), (np.ones(problem.horizon - 1), stored.no_control)):
        fresh = evaluate(policy, problem, 2000, seed=5).yields
        assert fresh.mean() == pytest.approx(mean, abs=4 * fresh.std() / 2000**0.5 + 1e-3)
    if stored.redispatch:
        assert evaluate(Redispatch(problem), problem, 1).mean == pytest.approx(stored.redispatch)


def test_the_scale_runs_from_no_control_to_the_reference(few):
    def covers(result, value):
        return result.score.interval[0] - 1e-6 <= value <= result.score.interval[1] + 1e-6

    assert covers(score_suite(lambda observation: 1.0, "grids", episodes=50), 0)
    assert covers(score_suite("redispatch", "buses", episodes=2), 1)
    assert score_suite("saa", "grids").share_of_saa == pytest.approx(1, abs=0.01)


@pytest.mark.long
def test_the_interval_covers(few):
    truth = score_suite("saa", "buses", episodes=20_000, seed=0).score.mean
    intervals = [
        score_suite("saa", "buses", episodes=30, seed=s).score.interval for s in range(1, 101)
    ]
    assert 88 <= sum(low <= truth <= high for low, high in intervals) < 100


def test_a_score_by_hand_and_its_reports(few, tmp_path):
    result = score_suite(track="grids", make_policy=SafeShedding, episodes=10, seed=2)
    by_hand = {}
    for each in result.problems:
        mean = evaluate(SafeShedding(each.problem), each.problem, 10, 2_000_000 + each.number).mean
        share = (mean - each.no_control) / (each.best - each.no_control)
        by_hand.setdefault(each.grid_name, []).append(share)
    data = json.loads(json.dumps(result.to_dict()))
    assert data["score"]["mean"] == pytest.approx(np.concatenate(list(by_hand.values())).mean())
    for name, shares in by_hand.items():
        assert data["by_grid"][name]["mean"] == pytest.approx(np.mean(shares))
        assert f"{np.mean(shares):.3f}" in next(r for r in str(result).splitlines() if name in r)
    result.plot(tmp_path / "scores.png")
    assert Image.open(tmp_path / "scores.png").width > 500


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"policy": "safe", "track": "all"}, "unknown track 'all'"),
        ({"policy": "safe", "version": 3}, "suite versions"),
        ({"policy": "lp"}, 'its track is "buses"'),
        ({"policy": "safe", "episodes": 1}, "number of episodes"),
        ({}, "either policy or make_policy"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        score_suite(**arguments)
