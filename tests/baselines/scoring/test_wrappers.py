"""Real models, against stable-baselines3's own `evaluate_policy`."""

import json
import sys

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from sb3_contrib import MaskablePPO, RecurrentPPO
from sb3_contrib.common.maskable.evaluation import evaluate_policy as evaluate_masked
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecEnvWrapper,
    VecFrameStack,
    VecNormalize,
)

from agents import CascadeVecEnv, load_policy
from baselines import Wrapped, evaluate
from cascade_cli import main
from cascade_env import CriticalPoints, Problem

EPISODES = 12
PROBLEM = Problem(horizon=4)
pytestmark = pytest.mark.filterwarnings("ignore:Evaluation environment is not wrapped")


class OnDraws(gym.Wrapper):
    def __init__(self, env):
        super().__init__(env)
        self.draws = iter(PROBLEM.sample_noise(EPISODES + 1, seed=1, stream="evaluation"))

    def reset(self, **_):
        return self.env.reset(options={"noise": next(self.draws)})


def small():
    return {"seed": 0, "policy_kwargs": {"net_arch": [8]}}


def make(env_id="CascadeControl-v0", observation="summary"):
    return gym.make(f"cascade_env:{env_id}", problem=PROBLEM, observation=observation)


def theirs(model, wrap=lambda env: env, vec=lambda venv: venv, judge=evaluate_policy, **kind):
    venv = vec(DummyVecEnv([lambda: wrap(OnDraws(make(**kind)))]))
    yields = judge(model, venv, EPISODES, return_episode_rewards=True)[0]
    assert 0 < np.mean(yields) < 1
    return pytest.approx(yields, abs=1e-5)


def ours(policy, **options):
    return evaluate(policy, PROBLEM, EPISODES, **options).yields.tolist()


def trained(env, algorithm=PPO, policy="MlpPolicy", **options):
    """Briefly, and then made sensitive to what it sees, at a λ so low that the yield follows it."""
    model = algorithm(policy, env, n_steps=33, batch_size=33, n_epochs=1, **small() | options)
    model.learn(32).policy.action_net.weight.data *= 10
    if isinstance(model.action_space, gym.spaces.Box):
        torch.nn.init.constant_(
            model.policy.action_net.bias, 0.6 if model.action_space.low[0] == 0 else 0.2
        )
    return model


def discrete(env):
    return wrappers.DiscretizeAction(env, 7)


def frozen(normalizer):
    def wrap(venv):
        copy = VecNormalize(venv, training=False, norm_reward=False)
        copy.obs_rms = normalizer.obs_rms
        return copy

    return wrap


@pytest.mark.long
def test_a_recurrent_model_keeps_its_state(tmp_path):
    lstm = {"net_arch": [], "lstm_hidden_size": 8}
    model = trained(make(), RecurrentPPO, "MlpLstmPolicy", policy_kwargs=lstm)
    model.save(tmp_path / "model.zip")
    assert ours(model) == ours(load_policy(tmp_path / "model.zip")) == theirs(model)
    assert ours(lambda seen: model.predict(seen, deterministic=True)[0], observation="summary") != (
        theirs(model)
    )


@pytest.mark.parametrize("algorithm", ["ppo", "sac"])
def test_vec_normalize_is_seen_found_or_asked_for(tmp_path, algorithm):
    venv = VecNormalize(DummyVecEnv([make] * 2))
    model = trained(venv) if algorithm == "ppo" else SAC("MlpPolicy", venv, **small()).learn(40)
    expected, count = theirs(model, vec=frozen(venv)), venv.obs_rms.count
    assert ours(model) == expected
    assert venv.obs_rms.count == count

    model.save(tmp_path / "a.zip")
    venv.save(tmp_path / "b_vecnormalize.pkl")
    with pytest.raises(ValueError, match="as under VecNormalize"):
        ours(load_policy(tmp_path / "a.zip"))
    saved = type(model).load(tmp_path / "a.zip")
    assert ours(saved, vec_normalize=tmp_path / "b_vecnormalize.pkl") == expected
    venv.save(tmp_path / "vec_normalize.pkl")
    with pytest.warns(UserWarning, match="vec_normalize.pkl"):
        assert ours(load_policy(tmp_path / "a.zip")) == expected


def test_a_neighbours_statistics_are_not_used_on_a_plain_model(tmp_path):
    model, venv = trained(make()), VecNormalize(DummyVecEnv([make]))
    trained(venv)
    venv.save(tmp_path / "vecnormalize.pkl")
    model.save(tmp_path / "model.zip")
    assert ours(load_policy(tmp_path / "model.zip")) == theirs(model)


@pytest.mark.long
def test_dqn_through_discrete_actions_in_python_and_on_the_command_line(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    model = DQN("MlpPolicy", discrete(make()), buffer_size=200, **small()).learn(120)
    model.save("dqn.zip")
    expected = theirs(model, discrete)
    assert ours(model) == ours(DQN.load("dqn.zip"), wrapper=discrete) == expected
    with pytest.raises(ValueError, match="give the wrapper"):
        ours(DQN.load("dqn.zip"))
    with pytest.raises(ValueError, match=r"Discrete\(7\), and .* Discrete\(9\)"):
        ours(DQN.load("dqn.zip"), wrapper=lambda env: wrappers.DiscretizeAction(env, 9))

    (tmp_path / "steps.py").write_text(
        "from gymnasium import wrappers\nwrap = lambda env: wrappers.DiscretizeAction(env, 7)"
    )
    shared = f"--horizon 4 --samples 2 --episodes {EPISODES} --seed 1 --json --policy none"
    shared += " --policy dqn.zip --wrapper steps:wrap"
    assert main(f"benchmark {shared}".split()) == 0
    means = {row["policy"]: row["mean"] for row in json.loads(capsys.readouterr().out)["rows"]}
    assert main(f"study --outage 4-5 {shared}".split()) == 0
    (in_study,) = json.loads(capsys.readouterr().out)["policies"]["dqn.zip"]
    assert means["dqn.zip"] == in_study == pytest.approx(np.mean(expected.expected))


def peeking(env):
    """Its function refers to the env itself, which a copy must not take along."""
    return wrappers.TransformAction(
        env, lambda action: action.clip(0, 1) * env.unwrapped.state.served**0.1, env.action_space
    )


@pytest.mark.parametrize(
    ("wrap", "kind"),
    [
        (lambda env: wrappers.FrameStackObservation(wrappers.RescaleAction(env, -1, 1), 2), {}),
        (lambda env: wrappers.TransformObservation(env, np.sqrt, env.observation_space), {}),
        (wrappers.FlattenObservation, {"observation": "full"}),
        (peeking, {"env_id": "CascadeControlPerBus-v0"}),
    ],
)
def test_the_wrappers_on_a_model_are_used(wrap, kind):
    model = trained(wrap(make(**kind)))
    assert ours(model) == theirs(model, wrap, **kind)


@pytest.mark.parametrize(
    "wrap",
    [
        wrappers.NormalizeObservation,
        lambda env: wrappers.TransformObservation(env, np.sqrt, env.observation_space),
    ],
)
def test_a_saved_model_that_shows_a_wrapper_is_not_scored_without(wrap, tmp_path):
    trained(wrap(make())).save(tmp_path / "model.zip")
    with pytest.raises(ValueError, match="a wrapper changed"):
        ours(PPO.load(tmp_path / "model.zip"))


def test_stacked_and_normalized():
    inner = VecNormalize(DummyVecEnv([make] * 2))
    model = trained(VecFrameStack(inner, 3))
    expected = theirs(model, vec=lambda venv: VecFrameStack(frozen(inner)(venv), 3))
    assert ours(model) == expected


def test_masks_are_passed_on():
    def masked(env):
        return ActionMasker(discrete(env), lambda e: np.arange(7) == 4 + e.unwrapped.state.step % 3)

    model = trained(masked(make()), MaskablePPO)
    assert ours(model) == theirs(model, masked, judge=evaluate_masked)


class Halved(VecEnvWrapper):
    def reset(self):
        return self.venv.reset() / 2

    def step_wait(self):
        seen, *rest = self.venv.step_wait()
        return seen / 2, *rest


def test_a_wrapper_that_cannot_be_copied_is_asked_for():
    model = trained(Halved(DummyVecEnv([make])))
    with pytest.raises(ValueError, match="wrapped in Halved"):
        ours(model)
    given = ours(model, wrapper=lambda env: Halved(DummyVecEnv([lambda: env])))
    assert given == theirs(model, vec=Halved)
    with pytest.warns(UserWarning, match="wrapped in Halved"):
        ours(model, wrapper=lambda env: env)

    far = SubprocVecEnv([lambda: peeking(make())], "fork")
    with pytest.raises(ValueError, match="TransformAction, in other processes"):
        ours(PPO("MlpPolicy", far))
    far.close()


def test_a_function_goes_through_wrappers_and_rewards_do_not_count():
    def wrap(env):
        return wrappers.TransformReward(discrete(env), lambda reward: 7.0)

    expected = pytest.approx(ours([6.5 / 7] * 3), abs=1e-6)
    assert ours(Wrapped(lambda _: 6, wrap)) == expected
    with pytest.raises(ValueError, match="ended the episode"):
        ours(lambda _: [1], wrapper=lambda env: wrappers.TimeLimit(env, 2))
    with pytest.raises(ValueError, match="takes no wrapper"):
        ours([1, 1, 1], wrapper=wrap)


def test_the_critical_points_of_our_own_vec_env_are_seen():
    venv = CascadeVecEnv(num_envs=2, critical_points=5, problem=PROBLEM, observation="summary")
    model = trained(venv, MaskablePPO)
    assert ours(model) == theirs(model, lambda env: CriticalPoints(env, 5), judge=evaluate_masked)
