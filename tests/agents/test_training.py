import itertools
from dataclasses import replace
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from agents import CascadeVecEnv, Run, Settings, _models, _training, train
from agents._loading import load_model
from baselines import evaluate
from cascade_env import Problem, Ramping, TimedRelay, split_outages
from cascade_env._engine import Episodes, evaluation_keys

pytestmark = pytest.mark.long

TINY = Settings(steps=1024, envs=16, checkpoints=4, validation_episodes=20)


def test_a_short_training_really_learns(problem, tmp_path):
    settings = Settings(steps=200_000, envs=128, checkpoints=10, validation_episodes=200)
    run = train(problem, settings, tmp_path, progress=False)
    assert evaluate(run.policy, problem).mean > 0.72
    logged = EventAccumulator(str(tmp_path / "tensorboard")).Reload()
    trained = [event.value for event in logged.Scalars("rollout/ep_rew_mean")]
    assert trained[0] < 0.5 < trained[-1]
    assert len(logged.Scalars("validation/mean_yield")) == len(run.curve) == 10


@pytest.mark.parametrize(
    "changes",
    [
        {"algorithm": "ppo"},
        {"algorithm": "ppo", "task": "random", "observation": "summary"},
        {"algorithm": "ppo", "task": "per_bus"},
        {"algorithm": "ppo_gaussian"},
        {"algorithm": "sac", "steps": 4400},
        {"algorithm": "td3", "steps": 4400},
    ],
    ids=lambda changes: "-".join(map(str, changes.values())),
)
def test_the_plain_arrays_act_as_the_model_does(problem, tmp_path, changes):
    run = train(problem, replace(TINY, **changes), tmp_path, progress=False)
    model, policy = load_model(run.model_path), run.policy
    envs = gym.make_vec("CascadeControlRandom-v0", 50, observation=policy.observation)
    seen = np.vstack((envs.reset(seed=0)[0], envs.step(np.full((50, 1), 0.9))[0]))
    assert policy(seen) == pytest.approx(model.predict(seen, deterministic=True)[0], abs=1e-5)
    assert evaluate(model, problem, 20).mean == pytest.approx(
        evaluate(policy, problem, 20).mean, abs=1e-4
    )
    if policy.observation == "flat":  # the summary fits any grid
        looser = problem.replace(grid=problem.grid.replace(limit=problem.grid.limit * 2))
        with pytest.raises(ValueError, match="another grid"):
            evaluate(model, looser)


def test_a_budget_of_seconds_runs_the_schedules_to_their_end(problem, tmp_path, monkeypatch):
    ticks = itertools.count()
    monkeypatch.setattr(_training, "time", SimpleNamespace(thread_time=lambda: next(ticks) / 100))
    monkeypatch.setattr(_models, "WARM_UP_STEPS", 0)
    settings = replace(TINY, algorithm="sac", steps=None, seconds=2)
    run = train(problem, settings, tmp_path, progress=False)
    assert [point.seconds for point in run.curve] == pytest.approx([0.5, 1, 1.5, 2], abs=0.06)
    assert train(problem, settings, tmp_path, resume=True, progress=False).curve[-1].seconds < 2.1
    model = load_model(run.checkpoint_path)
    assert model.actor.optimizer.param_groups[0]["lr"] < 2 * settings.tuned().learning_rate[1]
    train(problem, replace(settings, seconds=3), tmp_path, resume=True, progress=False)
    assert run.curve[-1].seconds == pytest.approx(3, abs=0.06)
    with pytest.raises(ValueError, match="come without steps"):
        replace(TINY, seconds=1)


def test_td3_comes_back_from_saturation(problem):
    settings = replace(TINY, algorithm="td3").tuned()
    model = _models.build_model(CascadeVecEnv(num_envs=2, rescale=False), problem, settings)
    last = _models._linear_layers(model)[-1]
    last.bias.data.fill_(30)
    _models.guard_saturation(model)
    (-model.actor(torch.zeros(4, 374)).mean()).backward()
    assert last.bias.grad > 0


def test_a_seed_repeats_a_run(problem, tmp_path):
    weights = [
        train(problem, replace(TINY, seed=seed), tmp_path / name, progress=False).policy.layers[0][
            0
        ]
        for name, seed in (("a", 1), ("b", 1), ("c", 2))
    ]
    assert np.array_equal(weights[0], weights[1])
    assert not np.array_equal(weights[0], weights[2])


@pytest.mark.parametrize("algorithm", ["ppo", "sac", "td3"])
def test_an_interrupted_save_keeps_the_last_checkpoint(problem, tmp_path, monkeypatch, algorithm):
    settings, run, algorithm_class = (
        replace(TINY, algorithm=algorithm),
        Run(tmp_path),
        _models.CLASSES[algorithm],
    )
    save = algorithm_class.save

    def interrupted(model, path, **options):
        if model.num_timesteps > 600:
            path.write_bytes(b"half a file")
            raise KeyboardInterrupt
        save(model, path, **options)

    with monkeypatch.context() as patch:
        patch.setattr(algorithm_class, "save", interrupted)
        with pytest.raises(KeyboardInterrupt):
            train(problem, settings, tmp_path, progress=False)
    before = run.curve
    assert load_model(run.checkpoint_path).num_timesteps == before[-1].steps == 512
    assert {path.name for path in tmp_path.glob(".*")} <= {".lock", ".cascade-env.json"}  # no draft

    with pytest.raises(FileExistsError, match="already holds a run"):
        train(problem, settings, tmp_path)
    with pytest.raises(ValueError, match="has seed 0, not 3"):
        train(problem, replace(settings, seed=3), tmp_path, resume=True)
    train(problem, settings, tmp_path, resume=True, progress=False)
    assert run.curve[:2] == before
    assert [point.steps for point in run.curve] == [256, 512, 768, 1024]


def test_the_adapter_equals_stable_baselines_own():
    ours = CascadeVecEnv(num_envs=3)
    theirs = DummyVecEnv([lambda: gym.make("CascadeControl-v0")] * 3)
    ours.seed(5)
    theirs.seed(5)
    assert np.array_equal(ours.reset(), theirs.reset())
    for factor in [1, 0.875, 0.9375] * 3:
        *got, infos = ours.step(np.full((3, 1), 2 * factor - 1))
        *expected, expected_infos = theirs.step(np.full((3, 1), factor))
        assert all(map(np.array_equal, got, expected))
        last = [
            [each.get("terminal_observation", 0) for each in side]
            for side in (infos, expected_infos)
        ]
        assert np.array_equal(*last)


@pytest.mark.parametrize("in_processes", [False, True])
def test_plain_stable_baselines_works(in_processes):
    env = gym.make("CascadeControl-v0")
    if in_processes:
        env = make_vec_env("cascade_env:CascadeControl-v0", 2, vec_env_cls=SubprocVecEnv)
    model = PPO("MlpPolicy", env, n_steps=64, seed=0).learn(128)
    env.close()
    assert {episode["l"] for episode in model.ep_info_buffer} == {4}
    assert len(evaluate(model, Problem(), 10).yields) == 10
    with pytest.raises(ValueError, match="another grid or observation"):
        evaluate(model, Problem("case14", [(1, 2)]))


def test_a_rescaled_model_is_scored_on_lambda():
    model = PPO("MlpPolicy", CascadeVecEnv(num_envs=2), seed=0)  # untrained, it gives about 0
    assert evaluate(model, Problem(outage=[], horizon=2), 5).mean == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize(
    "changes", [{"algorithm": "dqn"}, {"steps": 0}, {"exploration": 0.1}, {"hidden": (0,)}]
)
def test_bad_settings_are_refused(changes):
    with pytest.raises(ValueError, match=next(iter(changes))):
        Settings(**changes)


def test_numpy_numbers_serve_as_settings(problem, tmp_path):
    whole = {
        name: np.int64(getattr(TINY, name)) for name in ("steps", "envs", "seed", "checkpoints")
    }
    settings = replace(TINY, **whole, hidden=np.array([4]), exploration=np.float32([0.5, 0.25]))
    assert train(problem, settings, tmp_path, progress=False).curve[-1].steps == 1024


def test_validation_sees_neither_test_outages_nor_evaluation_draws(problem, tmp_path, monkeypatch):
    played, keys, begin = set(), set(), Episodes.begin

    def watched(self, own_keys, noise=None, outages=None):
        keys.update(own_keys.tolist())
        played.update(map(problem.grid.named_outage, outages))
        return begin(self, own_keys, noise, outages)

    splits = {name: set(split_outages(problem.grid, name)) for name in ("validation", "test")}
    monkeypatch.setattr(Episodes, "begin", watched)
    train(problem, replace(TINY, task="random"), tmp_path, progress=False)
    assert len(played & splits["validation"]) >= 15
    assert not played & splits["test"]
    for seed in (0, 1):
        assert not keys & set(evaluation_keys(seed, 0, 1000).tolist())


@pytest.mark.parametrize(
    ("task", "observation"), [("fixed", "flat"), ("fixed", "summary"), ("dispatch", "flat")]
)
def test_an_agent_under_the_new_rules(problem, tmp_path, task, observation):
    timed = problem.replace(relay=TimedRelay(), rebalancing=Ramping())
    run = train(timed, replace(TINY, task=task, observation=observation), tmp_path, progress=False)
    expected = evaluate(load_model(run.model_path), timed, 20).mean
    assert evaluate(run.policy, timed, 20).mean == pytest.approx(expected, abs=1e-4)
    with pytest.raises(ValueError, match="made for relay"):
        train(problem, replace(TINY, task=task), tmp_path, resume=True)


def test_the_critical_point_policy_keeps_to_its_device(problem, monkeypatch):
    """As on an accelerator, `numpy()` is made to refuse what has not been through `cpu()`."""
    env = CascadeVecEnv(num_envs=2, rescale=False)
    model, fetched = _models.build_model(env, problem, replace(TINY, envs=2).tuned()), []
    to_numpy = torch.Tensor.numpy

    def strict(tensor):
        assert any(tensor is each for each in fetched)
        return to_numpy(tensor)

    monkeypatch.setattr(torch.Tensor, "cpu", lambda tensor: fetched.append(tensor) or tensor)
    monkeypatch.setattr(torch.Tensor, "numpy", strict)
    assert model.predict(env.reset())[0].shape == (2, 1)


def test_the_adapter_renders_and_truncates(capsys):
    for mode in ("human", "ansi"):
        envs = CascadeVecEnv(num_envs=2, render_mode=mode, max_episode_steps=1)
        envs.reset()
        assert "After the outage" in (envs.render() or capsys.readouterr().out)
    assert envs.step(np.ones((2, 1)))[3][0]["TimeLimit.truncated"]
