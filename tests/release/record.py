"""What a release promises: its names, flags, JSON keys, seeded episodes and stored objects.

Run with a release installed, this writes the folder that later code is tested against:

    python tests/release/record.py tests/release/data/VERSION

Then raise the version in pyproject.toml.
"""

import contextlib
import inspect
import io
import json
import pickle
import shutil
import sys
import tempfile
import warnings
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path

import gymnasium as gym
import numpy as np
import typer

import agents
import baselines
import cascade_cli
import cascade_env

COMMANDS = {
    "benchmark": "--horizon 2 --episodes 5 --samples 3",
    "info": "--grid case9",
    "info in AC": "--grid case9 --flow ac",
    "regret": "--horizon 2 --episodes 20 --samples 3",
    "reproduce": "--episodes 200 --replications 2 --out paper",
    "risk": "--grid case39 --upgrade 6-11=150% --out risk",
    "risk in AC": "--grid case30 --flow ac --out risk",
    "risk of a series": "--grid case39 --load-factor 1 --load-factor 1.05 --out risk",
    "simulate": "--policy none",
    "simulate in AC": "--grid case30 --flow ac --outage 1-2 --policy none",
    "simulate an operator": "--policy operator-greedy --horizon 2",
    "simulate by bus": "--policy redispatch --horizon 2",
    "solve": "--horizon 2",
    "solve optimal": "--horizon 2 --optimal",
    "study": "--horizon 2 --outage 4-5 --episodes 5 --policy none --out study",
    "suite": "--policy saa --episodes 2",
    "suite of an operator": "--policy none --track operator --episodes 2",
    "train": "--horizon 2 --steps 100 --out run",
    "train an operator": "--task operator --horizon 2 --steps 100 --out run",
}
ENV_IDS = (
    "CascadeControl-v0",
    "CascadeControlPerBus-v0",
    "CascadeControlRandom-v0",
    "CascadeControlDispatch-v0",
)
OPERATOR_ID = "CascadeControlOperator-v0"
TIMED_AND_RAMPING = {"relay": cascade_env.TimedRelay(), "rebalancing": cascade_env.Ramping()}
STORED_BY = {  # the commands that write the stored files, from the folder that holds them
    "plan.json": "solve --grid case14 --outage 2-3 --horizon 3 --samples 4 --out plan.json",
    "study": "study --grid case14 --horizon 3 --sample 3 --samples 4 --episodes 8 --out study",
    "risk": "risk --grid case39 --upgrade 6-11=150% --out risk",
    "risk_of_pairs": "risk --grid case39 --k 2 --sample 40 --seed 3 --out risk_of_pairs",
    "risk_with_shifters": "risk --grid case89pegase --out risk_with_shifters",
    "risk_of_generators": "risk --grid case39 --elements all --out risk_of_generators",
    "risk_in_ac": "risk --grid case39 --flow ac --out risk_in_ac",
    "risk_series": "risk --grid case39 --load-factor 1 --load-factor 1.05 --out risk_series",
    "study_in_ac": "study --grid case14 --flow ac --horizon 3 --sample 3 --episodes 8 "
    "--policy safe --out study_in_ac",
}


def parameters(function):
    try:
        found = inspect.signature(function).parameters.values()
    except ValueError:  # an exception class
        return []
    return [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in found]


def names():
    """Each public name's parameters, or None for a value."""
    found = {"agents.CascadeVecEnv": parameters(agents.CascadeVecEnv)}
    for package in (cascade_env, baselines, agents):
        for name in package.__all__:
            value, path = getattr(package, name), f"{package.__name__}.{name}"
            found[path] = parameters(value) if callable(value) else None
            for member in dir(value) if isinstance(value, type) else ():
                if not member.startswith("_"):
                    part = getattr(value, member)
                    is_code = inspect.isfunction(part) or inspect.ismethod(part)
                    found[f"{path}.{member}"] = parameters(part) if is_code else None
    return found


def flags():
    return {
        f"{name} {flag}": repr(option.default)
        for name, command in typer.main.get_command(cascade_cli.app).commands.items()
        for option in command.params
        for flag in option.opts
    }


def key_paths(data, path=""):
    if isinstance(data, list):
        return set().union(*(key_paths(item, f"{path}[]") for item in data))
    if not isinstance(data, dict):
        return {path}
    return {path}.union(*(key_paths(value, f"{path}.{key}") for key, value in data.items()))


def printed_json(command_line):
    """The command writes its files to the current folder."""
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert cascade_cli.main([*command_line.split(), "--json"]) == 0
    return json.loads(printed.getvalue())


def json_keys(name):
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        return sorted(key_paths(printed_json(f"{name.split()[0]} {COMMANDS[name]}")))


def digest(value):
    """A weighted sum, which unlike a hash can be compared across processors."""
    if isinstance(value, dict):
        return {name: digest(part) for name, part in value.items()}
    if isinstance(value, tuple):  # a graph, or a graph for each env
        return list(map(digest, value))
    numbers = np.ravel(value).astype(float)
    return [len(numbers), float(numbers @ (2 + np.cos(np.arange(len(numbers)))))]


def go_on(env, steps):
    """Digests of all that the env returns, over the ends of episodes."""
    seen = []
    for _ in range(steps):
        shape = env.action_space.shape
        if np.issubdtype(env.action_space.dtype, np.integer):
            action = np.full(shape, 3)
        else:
            action = np.linspace(0.93, 1, shape[-1]) * np.ones(shape)
        observation, reward, ended, _, info = env.step(action)
        seen.append(digest({"observation": observation, "reward": reward, "info": info}))
        if ended is True:
            env.reset()
    return seen


def ac_problem(**rules):
    with warnings.catch_warnings(action="ignore", category=cascade_env.GridWarning):
        grid = cascade_env.load_grid("case14", limits="margin", flow="ac")
    return cascade_env.Problem(grid, "2-4", horizon=3, **rules)


def seeded_envs():
    """A way to make each env whose episodes are recorded, by name."""
    makers = {}
    for env_id, kind in product((*ENV_IDS, OPERATOR_ID), ("flat", "summary", "full", "graph")):
        makers[f"{env_id} {kind}"] = partial(gym.make, env_id, observation=kind)
    for kind in ("flat", "summary", "full", "graph"):
        makers[f"timed and ramping {kind}"] = partial(
            gym.make, ENV_IDS[0], observation=kind, **TIMED_AND_RAMPING
        )
        makers[f"AC {kind}"] = lambda kind=kind: gym.make(
            ENV_IDS[0], problem=ac_problem(), observation=kind
        )
    makers["timed and ramping operator"] = partial(gym.make, OPERATOR_ID, **TIMED_AND_RAMPING)
    makers["AC operator"] = lambda: gym.make(OPERATOR_ID, problem=ac_problem(**TIMED_AND_RAMPING))
    makers["several grids"] = partial(
        gym.make, ENV_IDS[2], grids=["case14", "case30"], load_factors=[1, 1.1], observation="graph"
    )
    makers["critical points"] = lambda: cascade_env.CriticalPoints(gym.make(ENV_IDS[0]))
    return makers


def episodes(names):
    found, makers = {}, seeded_envs()
    for name in names:
        env = makers[name]()
        found[name] = [digest(env.reset(seed=3)[0]), *go_on(env, 8)[3::4]]
    return found


def suite_scores(names=("saa outages", "safe grids", "saa buses", "operator-greedy operator")):
    return {
        name: baselines.score_suite(*name.split(), episodes=2, progress=False).scores.tolist()
        for name in names
    }


def results(problem, plan):
    """Results that print themselves, by name."""
    grid = cascade_env.load_grid("case39")
    return {
        "bracket": baselines.bracket_optimum(problem),
        "comparison": baselines.compare(problem, episodes=8, samples=4),
        "episode": baselines.play_episode(baselines.Redispatch(problem), problem),
        "events": cascade_env.trace(cascade_env.Problem(grid, "4-14", **TIMED_AND_RAMPING)),
        "paper": baselines.reproduce_paper("paper", 200, 2),
        "regret": baselines.measure_regret(plan, problem, 20),
        "risk": baselines.assess_risk(
            grid, 2, sample=12, failure_rates=np.linspace(1, 2, 46), upgrades={"6-11": 900}
        ),
        "suite": baselines.score_suite("saa", "buses", episodes=2),
        "operator's suite": baselines.score_suite("none", "operator", episodes=2, group="outages"),
        "operator's episode": baselines.play_episode(baselines.BeamSearch(problem, 2), problem),
        "AC episode": baselines.play_episode([0.9, 1.0], ac_problem()),
        "AC events": cascade_env.trace(ac_problem(**TIMED_AND_RAMPING)),
        "AC risk": baselines.assess_risk("case30", flow="ac"),
        "risk of generators": baselines.assess_risk("case39", outages={"Unit": "gen:31,4-14"}),
        "series": baselines.assess_risk("case39", load_factor=[1, 1.05]),
    }


def as_data(result):
    """What a user can read from a result, as JSON would hold it."""
    return json.loads(json.dumps(result.to_dict())) if hasattr(result, "to_dict") else str(result)


def objects(problem, folder):
    noise = problem.sample_noise(4, seed=0)
    plan = baselines.solve_saa(problem, noise)
    score = baselines.evaluate(plan, problem, 8)
    receding = baselines.RecedingHorizon(problem, 4)
    baselines.evaluate(receding, problem, 2)
    return {
        "problem": problem,
        "noises": [
            cascade_env.UniformNoise(0.1),
            cascade_env.TruncatedNormalNoise(),
            cascade_env.NoNoise(),
        ],
        "ranked": cascade_env.rank_outages(problem.grid)[:2],
        "plan": plan,
        "score": score,
        "estimate": score.gap(score),
        "curve": baselines.yield_curve(problem, noise),
        "optimum": baselines.estimate_optimum(problem, 2, 2, 10),
        "study": baselines.run_study(problem, "objects", [problem.outage], episodes=5),
        "policies": [
            plan,
            baselines.solve_per_island(problem),
            baselines.SafeShedding(problem),
            baselines.RandomController(0),
            baselines.LeastShedding(problem),
            receding,
            baselines.solve_optimal(problem),
            baselines.Redispatch(problem),
            baselines.Wrapped(plan),
            agents.shipped_policy("general").with_lookahead(2),
            baselines.BeamSearch(problem, 2),
            baselines.solve_optimal(problem, actions="operator"),
            agents.load_policy(folder / "operator.npz"),
        ],
        "actions": cascade_env.OperatorActions(problem.grid),
        "ac_problem": ac_problem(),
        "ac_policies": [
            baselines.SafeShedding(ac_problem()),
            baselines.LeastShedding(ac_problem()),
            baselines.Redispatch(ac_problem()),
        ],
        "results": results(problem, plan),
        "functions": [baselines.solve_saa, baselines.evaluate, cascade_env.simulate],
    }


def running_envs(problem):
    envs = [
        gym.make(ENV_IDS[0], problem=problem),
        gym.make(ENV_IDS[1], problem=problem, observation="full"),
        gym.make_vec(ENV_IDS[2], 3, problem=problem, observation="summary"),
        gym.make(ENV_IDS[3], problem=problem.replace(**TIMED_AND_RAMPING), observation="graph"),
        gym.make_vec(ENV_IDS[2], 3, problem=problem, load_factors=[1, 1.1]),
        cascade_env.CriticalPoints(gym.make(ENV_IDS[0], problem=problem)),
        cascade_env.VectorCriticalPoints(gym.make_vec(ENV_IDS[0], 2, problem=problem)),
        gym.make(OPERATOR_ID, problem=problem, observation="graph"),
        gym.make_vec(OPERATOR_ID, 3, problem=problem.replace(**TIMED_AND_RAMPING)),
        gym.make(ENV_IDS[0], problem=ac_problem(**TIMED_AND_RAMPING), observation="full"),
        gym.make_vec(ENV_IDS[2], 3, problem=ac_problem()),
    ]
    for env in envs:
        env.reset(seed=5)
        go_on(env, 1)
    return envs


def store_files(folder):
    """Write a file of each stored format. Return what each command printed."""
    agents.train_general(["case14"], rounds=1, progress=False).save(folder / "general.npz")
    with contextlib.chdir(folder):
        printed = {name: printed_json(line) for name, line in STORED_BY.items()}
    for report in [*folder.rglob("*.html"), *folder.rglob("*.png"), *folder.rglob(".lock")]:
        report.unlink()  # large, and never read again
    return printed


def record(folder):
    problem = cascade_env.Problem("case14", [(2, 3)], horizon=3)
    settings = agents.Settings(
        steps=256, envs=16, hidden=(4,), checkpoints=1, validation_episodes=8
    )
    run = agents.train(problem, settings, "agent", progress=False)
    operator = agents.train(problem, replace(settings, task="operator"), "op", progress=False)
    for name, each in (("run", run), ("operator_run", operator)):
        shutil.copytree(each.folder, folder / name, ignore=shutil.ignore_patterns("tensorboard"))
    agents.train_operator(["case14"], updates=2, progress=False).save(folder / "operator.npz")
    stored = objects(problem, folder) | {
        "envs": running_envs(problem),
        "run": run,
        "curve_of_run": run.curve,
    }
    stored |= {"settings": settings, "state": stored["envs"][0].unwrapped.state}
    stored["policies"].append(run.policy)
    (folder / "objects.pickle").write_bytes(pickle.dumps(stored))
    promises = {
        "names": names(),
        "flags": flags(),
        "json": {command: json_keys(command) for command in COMMANDS},
        "episodes": episodes(seeded_envs()),
        "suite": suite_scores(),
        "results": {name: as_data(result) for name, result in stored["results"].items()},
        "files": store_files(folder),
        "general": baselines.evaluate(agents.load_policy(folder / "general.npz"), problem, 8).mean,
        "operators": {
            name: baselines.evaluate(agents.load_policy(folder / name), problem, 8).mean
            for name in ("operator.npz", "operator_run/policy.npz", "operator_run/model.zip")
        },
        "ac_means": [
            baselines.evaluate(each, stored["ac_problem"], 8).mean for each in stored["ac_policies"]
        ],
        "specs": [gym.make(name, horizon=3).spec.to_json() for name in (*ENV_IDS, OPERATOR_ID)],
        "means": [baselines.evaluate(each, problem, 8).mean for each in stored["policies"]],
        "going_on": [go_on(env, 4) for env in stored["envs"]],
    }
    sections = [
        f"{json.dumps(name)}: "
        + (
            "{\n" + ",\n".join(f" {json.dumps(k)}: {json.dumps(v)}" for k, v in part.items()) + "}"
            if isinstance(part, dict)
            else json.dumps(part)
        )
        for name, part in promises.items()
    ]
    (folder / "promises.json").write_text("{" + ",\n".join(sections) + "}\n")


if __name__ == "__main__":
    target = Path(sys.argv[1]).resolve()
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        record(target)
