"""Running statistics come from training, and stay as they are while a policy is scored."""

import json
import pickle
from copy import deepcopy
from pathlib import Path

import numpy as np
import pytest
from gymnasium.wrappers import NormalizeObservation
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

from cascade_cli import main
from tests.baselines.scoring.test_wrappers import EPISODES, frozen, make, ours, theirs, trained

pytestmark = pytest.mark.filterwarnings("ignore:Evaluation environment is not wrapped")


def holding(statistics, update):
    def wrap(env):
        env = NormalizeObservation(env)
        env.obs_rms, env.update_running_mean = deepcopy(statistics), update
        return env

    return wrap


@pytest.fixture(scope="module")
def training():
    """The env, its model, and the yields of that with frozen statistics."""
    env = NormalizeObservation(make())
    model = trained(env)
    expected = theirs(model, holding(env.obs_rms, update=False))
    assert theirs(model, holding(env.obs_rms, update=True)).expected != expected
    return env, model, expected


@pytest.fixture
def saved(training, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    env, model, _ = training
    model.save("model.zip")
    Path("obs_rms.pkl").write_bytes(pickle.dumps(env.obs_rms))
    return PPO.load("model.zip")


def test_a_live_model_is_scored_with_its_own_frozen_statistics(training):
    env, model, expected = training
    count = env.obs_rms.count
    assert ours(model) == expected
    assert ours(model, wrapper=NormalizeObservation) == expected
    assert (env.obs_rms.count, env.update_running_mean) == (count, True)


def test_each_way_to_give_the_statistics(training, saved):
    env, _, expected = training
    count = env.obs_rms.count
    for given in (env, env.obs_rms, "obs_rms.pkl"):
        assert ours(saved, wrapper=NormalizeObservation, vec_normalize=given) == expected
    assert ours(saved, vec_normalize="obs_rms.pkl") == expected
    assert ours(saved, wrapper=holding(env.obs_rms, update=True)) == expected
    assert env.obs_rms.count == count


def test_on_the_command_line(training, saved, capsys):
    command = f"study --outage 4-5 --horizon 4 --samples 2 --episodes {EPISODES} --seed 1 --json"
    command += " --policy model.zip --wrapper gymnasium.wrappers:NormalizeObservation"
    assert main(command.split()) == 1
    assert "--vec-normalize" in capsys.readouterr().err
    assert main(f"{command} --vec-normalize obs_rms.pkl".split()) == 0
    (mean,) = json.loads(capsys.readouterr().out)["policies"]["model.zip"]
    assert mean == pytest.approx(np.mean(training[2].expected), abs=1e-5)


def test_missing_or_unfit_statistics_are_named(training, saved):
    flat = NormalizeObservation(make(observation="flat"))
    flat.reset(seed=0)
    for options, message in [
        ({"wrapper": NormalizeObservation}, "NormalizeObservation has no statistics"),
        ({"wrapper": lambda e: DummyVecEnv([lambda: NormalizeObservation(e)])}, "no statistics"),
        ({"vec_normalize": NormalizeObservation(make())}, "never seen an observation"),
        ({"vec_normalize": flat}, r"shape \(374,\), not \(21,\)"),
        ({"vec_normalize": "obs_rms.pkl", "wrapper": lambda env: env}, "the wrapped env has 0"),
        ({"vec_normalize": np.zeros(21)}, "not a ndarray"),
    ]:
        with pytest.raises(ValueError, match=message):
            ours(saved, **options)
    with pytest.warns(UserWarning, match="unbounded observations"):
        ours(saved, wrapper=lambda env: env)
    other = deepcopy(training[0].obs_rms)
    other.mean += 1
    with pytest.warns(UserWarning, match="statistics of its own"):
        ours(saved, wrapper=holding(other, update=False), vec_normalize="obs_rms.pkl")


@pytest.mark.parametrize("outer", [lambda venv: venv, lambda venv: VecFrameStack(venv, 2)])
def test_a_vec_normalize_from_the_wrapper_function(outer, tmp_path):
    inner, path = VecNormalize(DummyVecEnv([make])), tmp_path / "statistics.pkl"
    model = trained(outer(inner))
    expected = theirs(model, vec=lambda venv: outer(frozen(inner)(venv)))
    model.save(tmp_path / "model.zip")
    inner.save(path)
    saved, count = PPO.load(tmp_path / "model.zip"), inner.obs_rms.count

    def fresh(env):
        return outer(VecNormalize(DummyVecEnv([lambda: env])))

    def loaded(env):
        return outer(VecNormalize.load(path, DummyVecEnv([lambda: env])))

    with pytest.raises(ValueError, match="VecNormalize has no statistics"):
        ours(saved, wrapper=fresh)
    assert ours(saved, wrapper=fresh, vec_normalize=path) == expected
    assert ours(saved, wrapper=loaded) == expected
    assert ours(model, wrapper=fresh) == expected
    assert (inner.obs_rms.count, inner.training) == (count, True)
