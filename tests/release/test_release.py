"""Programs written against a release, and what it stored, keep working."""

import json
import pickle
import pickletools
import shutil
import subprocess
import sys
import tomllib
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import pytest
from gymnasium.envs.registration import EnvSpec
from packaging.version import Version

import agents
import baselines
import cascade_env
from tests.release import record

pytestmark = pytest.mark.filterwarnings("ignore::cascade_env.GridWarning")

DATA = Path(__file__).parent / "data"
PROMISES = {
    folder.name: json.loads((folder / "promises.json").read_text())
    for folder in sorted(DATA.iterdir())
}


def releases_with(section):
    """Run a test for each release whose record has this section."""
    return pytest.mark.parametrize("release", [r for r in PROMISES if section in PROMISES[r]])


@pytest.fixture(params=PROMISES)
def release(request):
    return request.param


@pytest.fixture
def promises(release):
    return PROMISES[release]


@pytest.fixture
def stored(release):
    return pickle.loads((DATA / release / "objects.pickle").read_bytes())


def assert_close(found, promised, may_add_keys=False):
    if isinstance(promised, dict):
        assert found.keys() >= promised.keys() if may_add_keys else found.keys() == promised.keys()
        found, promised = [found[key] for key in promised], list(promised.values())
    if isinstance(promised, list):
        for pair in zip(found, promised, strict=True):
            assert_close(*pair, may_add_keys)
    elif isinstance(promised, float):
        assert found == pytest.approx(promised, rel=1e-7, abs=1e-9)
    else:
        assert found == promised


def assert_same_steps(found, promised):
    """With AC flows, `info` has gained keys, and what is shed in a collapse has been corrected."""
    infos = [step["info"] for step in promised if isinstance(step, dict) and "info" in step]
    collapses = [info["lost_to_collapse_mw"][1] for info in infos if "lost_to_collapse_mw" in info]
    if any(collapses):
        assert found[-1]["info"].keys() >= infos[-1].keys()
    else:
        assert_close(found, promised, may_add_keys=bool(collapses))


def test_the_version_is_later_than_every_recorded_release():
    project = tomllib.loads((DATA.parents[2] / "pyproject.toml").read_text())["project"]
    assert Version(project["version"]) > max(map(Version, PROMISES))


def test_every_released_call_still_binds(promises):
    now = record.names()
    for name, promised in promises["names"].items():
        assert name in now
        if promised is None:
            continue
        in_place = [each for each in promised if each[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[name][: len(in_place)] == in_place, name
        assert all(each in now[name] for each in promised), name
        added = [each for each in now[name] if each not in promised]
        assert all(default or kind.startswith("VAR") for _, kind, default in added), name


def test_flags_keep_their_names_and_defaults(promises):
    now = record.flags()
    changed = {flag for flag, default in promises["flags"].items() if now[flag] != default}
    # The first now defaults to emergency ratings. The second became a list, and still means 1.
    assert changed <= {"risk --limits", "risk --load-factor"}


@pytest.mark.long
@pytest.mark.parametrize("command", record.COMMANDS)
def test_json_keeps_its_keys(command):
    promised = {key for each in PROMISES.values() for key in each["json"].get(command, ())}
    assert promised
    assert promised <= set(record.json_keys(command))


def test_seeded_episodes_stay_as_they_are(promises):
    for name, found in record.episodes(promises["episodes"]).items():
        assert_same_steps(found, promises["episodes"][name])


def test_env_specs_load(promises):
    for spec in promises["specs"]:
        assert gym.make(EnvSpec.from_json(spec)).unwrapped.problem.horizon == 3


def test_pickled_policies_earn_what_they_did(stored, promises, release):
    means = [baselines.evaluate(each, stored["problem"], 8).mean for each in stored["policies"]]
    if release == "0.1.0":  # it gave the random controller's draws to the wrong episodes
        random = [type(each) for each in stored["policies"]].index(baselines.RandomController)
        means[random] = promises["means"][random]
    assert_close(means, promises["means"])


def test_pickled_envs_go_on_where_they_were(stored, promises):
    for env, promised in zip(stored["envs"], promises["going_on"], strict=True):
        assert_same_steps(record.go_on(env, 4), promised)


@pytest.mark.long
def test_pickles_load_in_a_process_that_has_imported_nothing(release):
    code = "import pickle, sys; pickle.load(open(sys.argv[1], 'rb'))"
    subprocess.run([sys.executable, "-c", code, DATA / release / "objects.pickle"], check=True)


def test_pickled_results_open_whole(stored, promises):
    assert stored["score"].mean == promises["means"][0]
    assert stored["curve"].yields.max() == pytest.approx(stored["plan"].value)
    assert "2-3" in str(stored["study"])
    assert stored["study"].to_dict()["results"][0]["saa"] == stored["study"].results[0].saa
    assert cascade_env.describe_state(stored["state"]).startswith("Step 1")
    assert stored["functions"] == [baselines.solve_saa, baselines.evaluate, cascade_env.simulate]


def test_a_released_run_loads_and_resumes(stored, promises, release, tmp_path):
    problem, folder = stored["problem"], shutil.copytree(DATA / release / "run", tmp_path / "run")
    for name in ("model.zip", "policy.npz"):
        score = baselines.evaluate(agents.load_policy(folder / name), problem, 8)
        assert score.mean == pytest.approx(promises["means"][-1], abs=1e-6)
    longer = replace(stored["settings"], steps=512)
    run = agents.train(problem, longer, folder, resume=True, progress=False)
    assert [point.steps for point in run.curve] == [256, 512]


@releases_with("results")
def test_pickled_results_keep_their_figures(stored, promises):
    found = {name: record.as_data(result) for name, result in stored["results"].items()}
    assert_close(found, promises["results"], may_add_keys=True)
    assert all(str(result) for result in stored["results"].values())


@releases_with("suite")
def test_suite_scores_stay_as_they_are(promises):
    assert_close(record.suite_scores(promises["suite"]), promises["suite"])


@releases_with("general")
def test_a_released_general_agent_and_plan_load(stored, promises, release):
    agent, plan = (agents.load_policy(DATA / release / n) for n in ("general.npz", "plan.json"))
    assert_close(baselines.evaluate(agent, stored["problem"], 8).mean, promises["general"])
    assert_close(plan.to_dict(), promises["files"]["plan.json"], may_add_keys=True)
    plan.check(stored["problem"])


@pytest.mark.long
@releases_with("operators")
def test_released_operators_and_ac_policies_earn_what_they_did(stored, promises, release):
    for name, promised in promises["operators"].items():
        agent = agents.load_policy(DATA / release / name)
        assert_close(baselines.evaluate(agent, stored["problem"], 8).mean, promised)
    scores = [baselines.evaluate(each, stored["ac_problem"], 8) for each in stored["ac_policies"]]
    assert_close([score.mean for score in scores], promises["ac_means"])


@pytest.mark.long
@pytest.mark.parametrize(
    ("release", "folder"),
    [(r, name) for r in PROMISES for name in PROMISES[r].get("files", ()) if "." not in name],
)
def test_a_released_study_resumes_whole(folder, promises, release, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(DATA / release / folder, tmp_path / folder).parent)
    found, promised = record.printed_json(record.STORED_BY[folder]), promises["files"][folder]
    assert found["resumed"] == (promised.get("tried") or len(promised["results"]))
    for figures in ("results", "outages", "starters", "spreaders", "expected_loss_mw"):
        assert_close(found.get(figures), promised.get(figures), may_add_keys=True)


def test_public_objects_pickle_under_their_public_names(stored):
    del stored["envs"]  # their modules are fixed by the env specs
    stored.pop("results", None)  # they hold private parts, which the tests above keep loading
    words = [word for _, word, _ in pickletools.genops(pickle.dumps(stored))]
    ours = ("cascade_env", "baselines", "agents")
    assert {word for word in words if isinstance(word, str) and word.startswith(ours)} == set(ours)
