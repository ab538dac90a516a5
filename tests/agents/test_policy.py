import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from agents import Policy, Run, shipped_policy
from baselines import evaluate, solve_optimal
from cascade_env import Problem


def test_the_shipped_policy_is_within_a_tenth_of_a_point_of_the_optimum(problem, tmp_path):
    shipped_policy().save(tmp_path / "copy")
    ours, best = (
        evaluate(p, problem) for p in (Policy.load(tmp_path / "copy"), solve_optimal(problem))
    )
    assert ours.gap(best).interval[0] > -0.001


def test_a_policy_of_version_1_gives_the_actions_that_it_gave():
    """The file is the agent that 0.1.0 shipped, and the actions are those of 0.1.0."""
    folder = Path(__file__).parent / "data"
    envs = gym.make_vec("CascadeControlRandom-v0", 50)
    seen = np.vstack((envs.reset(seed=0)[0], envs.step(np.full((50, 1), 0.9))[0]))
    promised = json.loads((folder / "shipped_v1_actions.json").read_text())
    assert Policy.load(folder / "shipped_v1.npz")(seen).ravel() == pytest.approx(promised, abs=1e-7)


def test_it_gives_lambda_in_an_env():
    env = gym.make("CascadeControl-v0")
    action = shipped_policy()(env.reset(seed=0)[0])
    assert action in env.action_space
    assert action == pytest.approx(0.8997, abs=1e-3)


def test_other_grids_and_observations_are_refused(problem):
    policy = shipped_policy()
    with pytest.raises(ValueError, match=r"another grid: case118 \(118 buses\), not case14"):
        evaluate(policy, Problem("case14", [(1, 2)]))
    with pytest.raises(ValueError, match="horizon 5, not 3"):
        evaluate(policy, problem.replace(horizon=3))
    for observation in ("summary", "full"):
        with pytest.raises(ValueError, match="takes the 'flat' observation"):
            evaluate(policy, problem, observation=observation)


@pytest.mark.parametrize(
    ("header", "arrays", "message"),
    [
        ({"version": 3}, {}, "format version 3"),
        ({"layers": 9}, {}, "damaged"),
        ({}, {"weights0": np.zeros((3, 3))}, "damaged"),
        ({}, {"biases1": np.full(64, np.nan)}, "not finite"),
        ({}, {"weights0": np.array([{}])}, "is not a cascade-env policy.*pickle"),
    ],
)
def test_bad_files_are_refused(tmp_path, header, arrays, message):
    path = tmp_path / "policy.npz"
    shipped_policy().save(path)
    with np.load(path) as stored:
        changed = {"header": json.dumps(json.loads(str(stored["header"])) | header)}
        contents = dict(stored) | changed | arrays
    np.savez(path, **contents)
    with pytest.raises(ValueError, match=message):
        Policy.load(path)


def test_a_run_stored_in_format_1_opens_whole(problem):
    run = Run(Path(__file__).parent / "data" / "run_v1")
    assert [point.steps for point in run.curve] == [20480, 40960]
    assert evaluate(run.policy, problem, 100).mean == pytest.approx(0.1320, abs=1e-4)
