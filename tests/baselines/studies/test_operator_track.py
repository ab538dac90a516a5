import json
import warnings
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from agents import shipped_policy
from baselines import BeamSearch, evaluate, score_suite, solve_optimal, suite_problems
from baselines._studies.suite import score
from cascade_cli import main
from cascade_env import OperatorActions, Problem, split_outages

pytestmark = pytest.mark.long

PROBLEMS = suite_problems("operator")
FEW = [PROBLEMS[0], PROBLEMS[21], PROBLEMS[32]]


@pytest.fixture
def few(monkeypatch):
    monkeypatch.setattr(score, "suite_problems", lambda track, version: FEW)


def test_version_2_only_adds_the_track():
    additions = {"operator_best": None, "operator_policy": None, "operator_optimal": False}
    for old, new in zip(suite_problems(), suite_problems(version=2), strict=True):
        tracks = tuple(track for track in new.tracks if track != "operator")
        without = replace(new, tracks=tracks, version=1, **additions)
        assert vars(without) == vars(replace(old))
    assert Counter(each.tracks[0] for each in PROBLEMS) == {"outages": 20, "grids": 40}
    assert all(each.reference("operator") > each.no_control + 0.04 for each in PROBLEMS)
    tested = set(split_outages(PROBLEMS[0].problem.grid, "test"))
    assert {each.problem.outage for each in PROBLEMS if "outages" in each.tracks} <= tested
    assert {each.version for each in PROBLEMS} == {2}


def test_a_proven_reference_is_the_optimum():
    stored = next(each for each in PROBLEMS if each.operator_optimal)
    best = solve_optimal(stored.problem, actions="operator", progress=False)
    assert best.value == pytest.approx(stored.operator_best, abs=2e-6)


@pytest.mark.usefixtures("few")
def test_the_groups_are_scored_apart():
    result = score_suite("operator-greedy", "operator", episodes=4, seed=3, progress=False)
    expected = []
    for each in FEW:
        greedy = BeamSearch(each.problem, 1, seed=each.number)
        gain = evaluate(greedy, each.problem, 4, 3 * 10**6 + each.number).mean - each.no_control
        expected.append(gain / (each.operator_best - each.no_control))
    assert result.by_group["outages"].mean == pytest.approx(expected[0])
    assert result.by_group["grids"].mean == pytest.approx(np.mean(expected[1:]))
    assert (result.uses_simulator, result.settings["attributes"]["width"]) == (True, 1)
    alone = score_suite("operator-greedy", "operator", episodes=4, seed=3, group="grids")
    assert alone.by_group == {"grids": result.by_group["grids"]}
    assert "new record" not in str(result)
    assert "A new record on unseen grids" in str(replace(result, yields=np.ones((3, 4))))


def test_a_missing_score_for_doing_nothing_is_reported_when_it_decides():
    def scores(shift, *nothing):
        return lambda graph: (np.full((118, 6), shift - 9.0), graph.edges[:, 1] + shift, *nothing)

    def played(policy):
        return evaluate(policy, Problem(horizon=2), 5, observation="graph", actions="operator").mean

    with warnings.catch_warnings(action="error"):
        assert played(scores(0)) == played(scores(-20, -20.0)) != played(scores(-20, 0.0))
    with pytest.warns(UserWarning, match="gave no score for doing nothing") as said:
        assert played(scores(-20)) == played(lambda graph: 0)
    assert len(said) == 1


@pytest.mark.usefixtures("few")
def test_a_graph_policy_scores_nodes_and_edges():
    def open_the_strongest(graph):
        return np.zeros((len(graph.nodes), 6)), graph.edges[:, 3]  # also for lines that are out

    class Plain:
        def act(self, state):
            limits = np.where(state.in_service, state.grid.limit, 0).round(4)
            return len(OperatorActions(state.grid)) - len(limits) + limits.argmax()

    graph = score_suite(open_the_strongest, "operator", observation="graph", episodes=3)
    plain = score_suite(Plain(), "operator", episodes=3, simulator=False)
    assert graph.yields == pytest.approx(plain.yields)
    assert (graph.uses_simulator, plain.uses_simulator) == (None, False)


@pytest.mark.usefixtures("few")
def test_training_on_an_unseen_grid_is_marked():
    agent = shipped_policy("operator").with_lookahead(0)
    assert not score_suite(agent, "operator", episodes=2).overlaps
    cheat = replace(agent, trained_with={"grids": ["case39"]})
    assert [each.grid for each in score_suite(cheat, "operator", episodes=2).overlaps] == ["case39"]


@pytest.mark.usefixtures("few")
def test_the_command_lists_policies_with_a_simulator_apart(capsys, tmp_path):
    shipped_policy("operator").save(tmp_path / "mine.npz")
    line = "suite --track operator --episodes 2 --policy operator-greedy --policy none"
    assert main([*line.split(), "--policy", "operator-no-lookahead"]) == 0
    rows = [row.split("  0.")[0].strip() for row in capsys.readouterr().out.splitlines()[-6:]]
    names = [
        "Without a simulator",
        "operator-no-lookahead",
        "none",
        "-",
        "With a",
        "operator-greedy",
    ]
    assert all(row.startswith(name) for row, name in zip(rows, names, strict=True))

    line = f"suite --track operator --group grids --episodes 2 --json --policy {tmp_path}/mine.npz"
    assert main(line.split()) == 0
    printed = json.loads(capsys.readouterr().out)
    assert (printed["version"], printed["uses_simulator"]) == (2, True)
    assert len(printed["settings"]["policy_sha256"]) == 64
    agent = shipped_policy("operator").with_lookahead(
        printed["settings"]["attributes"]["lookahead"]
    )
    again = score_suite(agent, "operator", group="grids", episodes=2, seed=printed["seed"])
    assert again.to_dict()["problems"] == printed["problems"]


@pytest.mark.usefixtures("few")
def test_other_policies_are_refused():
    with pytest.raises(ValueError, match="not an operator"):
        score_suite("saa", "operator")
    for policy in (shipped_policy("general"), lambda observation: 0.9):
        with pytest.raises(ValueError, match="operator"):
            score_suite(policy, "operator", episodes=2)
    with pytest.raises(ValueError, match="has groups"):
        score_suite("saa", "outages", group="grids")
