"""Training on the operator's task."""

import gymnasium as gym
import pytest

from agents import Policy, Settings, load_policy, train
from baselines import evaluate, solve_optimal
from cascade_env import Problem, load_grid

pytestmark = pytest.mark.filterwarnings("ignore::cascade_env.GridWarning")


@pytest.mark.long
def test_it_learns_resumes_and_is_saved_in_both_formats(tmp_path):
    problem = Problem(load_grid("case39", "margin", "file"), "10-13,28-29", horizon=3)
    for steps in (30_000, 60_000):
        settings = Settings(task="operator", steps=steps, envs=128, checkpoints=4)
        run = train(problem, settings, tmp_path, resume=steps > 30_000, progress=False)
    policy = Policy.load(run.policy_path)
    score, best = evaluate(policy, problem, 2000), solve_optimal(problem, actions="operator")
    assert best.value - 0.1 < score.mean < best.value + 0.01  # doing nothing earns under 0.2
    assert evaluate(load_policy(str(run.model_path)), problem, 2000).mean == pytest.approx(
        score.mean
    )

    env = gym.make("CascadeControlOperator-v0", problem=problem)
    for noise, expected in zip(
        problem.sample_noise(5, 1, stream="evaluation"), score.yields, strict=False
    ):
        observation, info = env.reset(options={"noise": noise})
        for _ in range(2):
            observation, reward, *_, info = env.step(policy(observation, info["action_mask"]))
        assert reward == expected
    with pytest.raises(ValueError, match="needs the env's action_masks"):
        policy(observation)


def test_only_ppo_plays_it():
    with pytest.raises(ValueError, match="use ppo, not sac"):
        Settings("sac", "operator")
