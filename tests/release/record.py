"""What a release promises: its names, flags, JSON keys, seeded episodes and stored objects.

Run with a release installed, this writes the folder that later code is tested against:

    python tests/release/record.py tests/release/data/VERSION
"""

import contextlib
import inspect
import io
import json
import pickle
import shutil
import sys
import tempfile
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
    "reproduce": "--episodes 200 --replications 2 --out paper",
    "simulate": "--policy none",
    "solve": "--horizon 2",
    "study": "--horizon 2 --outage 4-5 --episodes 5 --policy none --out study",
    "train": "--horizon 2 --steps 100 --out run",
}
ENV_IDS = ("CascadeControl-v0", "CascadeControlPerBus-v0", "CascadeControlRandom-v0")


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


def json_keys(command):
    """It writes to the current folder."""
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        cascade_cli.main([command, *COMMANDS[command].split(), "--json"])
    return sorted(key_paths(json.loads(printed.getvalue())))


def digest(value):
    """A weighted sum, which unlike a hash can be compared across processors."""
    if isinstance(value, dict):
        return {name: digest(part) for name, part in value.items()}
    numbers = np.ravel(value).astype(float)
    return [len(numbers), float(numbers @ (2 + np.cos(np.arange(len(numbers)))))]


def go_on(env, steps):
    """Digests of all that the env returns, over the ends of episodes."""
    seen = []
    for _ in range(steps):
        shape = env.action_space.shape
        observation, reward, ended, _, info = env.step(
            np.linspace(0.93, 1, shape[-1]) * np.ones(shape)
        )
        seen.append(digest({"observation": observation, "reward": reward, "info": info}))
        if ended is True:
            env.reset()
    return seen


def episodes():
    found = {}
    for env_id, kind in product(ENV_IDS, ("flat", "summary", "full")):
        env = gym.make(env_id, observation=kind)
        found[f"{env_id} {kind}"] = [digest(env.reset(seed=3)[0]), *go_on(env, 8)[3::4]]
    return found


def objects(problem):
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
        ],
        "functions": [baselines.solve_saa, baselines.evaluate, cascade_env.simulate],
    }


def running_envs(problem):
    envs = [
        gym.make(ENV_IDS[0], problem=problem),
        gym.make(ENV_IDS[1], problem=problem, observation="full"),
        gym.make_vec(ENV_IDS[2], 3, problem=problem, observation="summary"),
    ]
    for env in envs:
        env.reset(seed=5)
        go_on(env, 1)
    return envs


def record(folder):
    problem = cascade_env.Problem("case14", [(2, 3)], horizon=3)
    settings = agents.Settings(
        steps=256, envs=16, hidden=(4,), checkpoints=1, validation_episodes=8
    )
    run = agents.train(problem, settings, "agent", progress=False)
    shutil.copytree(run.folder, folder / "run", ignore=shutil.ignore_patterns("tensorboard"))
    stored = objects(problem) | {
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
        "episodes": episodes(),
        "specs": [gym.make(env_id, horizon=3).spec.to_json() for env_id in ENV_IDS],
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
