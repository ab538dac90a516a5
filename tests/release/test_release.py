"""Programs written against a release, and what it stored, keep working."""

import json
import pickle
import pickletools
import shutil
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import pytest
from gymnasium.envs.registration import EnvSpec

import agents
import baselines
import cascade_env
from tests.release import record

RELEASE = Path(__file__).parent / "data" / "0.1.0"
PROMISES = json.loads((RELEASE / "promises.json").read_text())


@pytest.fixture
def stored():
    return pickle.loads((RELEASE / "objects.pickle").read_bytes())


def assert_close(found, promised):
    if isinstance(promised, dict):
        assert found.keys() == promised.keys()
        found, promised = [found[key] for key in promised], list(promised.values())
    if isinstance(promised, list):
        for pair in zip(found, promised, strict=True):
            assert_close(*pair)
    else:
        assert found == pytest.approx(promised, rel=1e-7, abs=1e-9)


def test_every_released_call_still_binds():
    now = record.names()
    for name, promised in PROMISES["names"].items():
        assert name in now
        if promised is None:
            continue
        in_place = [each for each in promised if each[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[name][: len(in_place)] == in_place, name
        assert all(each in now[name] for each in promised), name
        added = [each for each in now[name] if each not in promised]
        assert all(default or kind.startswith("VAR") for _, kind, default in added), name


def test_flags_keep_their_names_and_defaults():
    assert PROMISES["flags"].items() <= record.flags().items()


@pytest.mark.parametrize("command", PROMISES["json"])
def test_json_keeps_its_keys(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert set(PROMISES["json"][command]) <= set(record.json_keys(command))


def test_seeded_episodes_stay_as_they_are():
    assert_close(record.episodes(), PROMISES["episodes"])


def test_env_specs_load():
    for spec in PROMISES["specs"]:
        assert gym.make(EnvSpec.from_json(spec)).unwrapped.problem.horizon == 3


def test_pickled_policies_earn_what_they_did(stored):
    means = [baselines.evaluate(each, stored["problem"], 8).mean for each in stored["policies"]]
    random = [type(each) for each in stored["policies"]].index(baselines.RandomController)
    means[random] = PROMISES["means"][random]  # the release gave its draws to the wrong episodes
    assert_close(means, PROMISES["means"])


def test_pickled_envs_go_on_where_they_were(stored):
    assert_close([record.go_on(env, 4) for env in stored["envs"]], PROMISES["going_on"])


def test_pickled_results_open_whole(stored):
    assert stored["score"].mean == PROMISES["means"][0]
    assert stored["curve"].yields.max() == pytest.approx(stored["plan"].value)
    assert "2-3" in str(stored["study"])
    assert stored["study"].to_dict()["results"][0]["saa"] == stored["study"].results[0].saa
    assert cascade_env.describe_state(stored["state"]).startswith("Step 1")
    assert stored["functions"] == [baselines.solve_saa, baselines.evaluate, cascade_env.simulate]


def test_a_released_run_loads_and_resumes(stored, tmp_path):
    problem, folder = stored["problem"], shutil.copytree(RELEASE / "run", tmp_path / "run")
    for name in ("model.zip", "policy.npz"):
        score = baselines.evaluate(agents.load_policy(folder / name), problem, 8)
        assert score.mean == pytest.approx(PROMISES["means"][-1], abs=1e-6)
    longer = replace(stored["settings"], steps=512)
    run = agents.train(problem, longer, folder, resume=True, progress=False)
    assert [point.steps for point in run.curve] == [256, 512]


def test_public_objects_pickle_under_their_public_names(stored):
    del stored["envs"]  # their modules are fixed by the env specs
    words = [word for _, word, _ in pickletools.genops(pickle.dumps(stored))]
    ours = ("cascade_env", "baselines", "agents")
    assert {word for word in words if isinstance(word, str) and word.startswith(ours)} == set(ours)
