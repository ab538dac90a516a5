"""No input reaches a kernel unchecked."""

import mmap
import pickle
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import data_equivalence

from baselines import LeastShedding, RecedingHorizon, evaluate, solve_optimal, solve_per_island
from cascade_env import Problem, TimedRelay, simulate
from cascade_env._engine import Episodes, cascade_of, elements_of
from cascade_env._envs import ENV_IDS


def shipped(value, folder):
    """As Ray and joblib do it: with its arrays in memory that cannot be written."""
    buffers, mapped = [], []
    data = pickle.dumps(value, 5, buffer_callback=buffers.append)
    for at, buffer in enumerate(buffers):
        (path := folder / f"{id(value)}-{at}").write_bytes(b"." + bytes(buffer.raw()))
        with path.open("rb") as file:
            mapped.append(memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))[1:])
    return pickle.loads(data, buffers=mapped)


@pytest.mark.parametrize("env_id", ENV_IDS)
@pytest.mark.parametrize("relay", [None, TimedRelay()])
def test_envs_from_read_only_buffers(env_id, relay, tmp_path, noise):
    for env in (gym.make(env_id, relay=relay), gym.make_vec(env_id, 9, relay=relay)):
        env.reset(seed=0, options={"noise": noise[0]})
        twin, action = shipped(env, tmp_path), np.full(env.action_space.shape, 0.97)
        played = [(e.step(action), e.reset(), e.step(action)) for e in (env, twin)]
        assert data_equivalence(*played, exact=True)


def test_other_things_from_read_only_buffers(problem, noise, tmp_path):
    assert np.array_equal(
        simulate(*shipped((problem, np.ones(4), noise), tmp_path)),
        simulate(problem, [1] * 4, noise),
    )
    short = problem.replace(horizon=3)
    for policy in (RecedingHorizon(short, 5), solve_per_island(short)):
        assert evaluate(shipped(policy, tmp_path), short, 3).mean == evaluate(policy, short, 3).mean


def first_state(problem):
    env = gym.make("CascadeControl-v0", problem=problem)
    env.reset()
    return env.unwrapped.state


@pytest.mark.parametrize("kind", [RecedingHorizon, partial(solve_optimal, time_limit=0)])
def test_a_controller_refuses_a_state_that_is_not_of_its_grid(problem, kind):
    controller, state = kind(problem), first_state(problem)
    looser = problem.replace(grid=problem.grid.replace(limit=2 * problem.grid.limit))
    for other in (Problem("case14", [(1, 2)]), Problem("case300", []), looser):
        with pytest.raises(ValueError, match="another grid"):
            controller.act(first_state(other))
    changes = {"tripped_at": state.tripped_at[:9], "supply": state.supply * np.nan, "steps_left": 9}
    for name, value in changes.items():
        with pytest.raises(ValueError, match="the state's"):
            controller.act(replace(state, **{name: value}))
    with pytest.raises(TypeError, match="takes a State"):
        controller.act(np.ones(374))


def test_a_linear_program_answers_for_the_state_that_it_is_given(problem):
    controller = LeastShedding(problem)
    controller.act(first_state(problem))
    looser = problem.replace(grid=problem.grid.replace(limit=1.1 * problem.grid.limit))
    for other in (Problem("case14", [(1, 2)]), looser, problem.replace(horizon=9)):
        state = first_state(other)
        assert controller.act(state) == pytest.approx(LeastShedding(other).act(state))
    assert len(controller.act(replace(state, steps_left=0))) == 99
    with pytest.raises(ValueError, match="the state's supply"):
        controller.act(replace(state, supply=state.supply[:9]))


def test_sizes_are_checked_at_the_kernel(problem):
    plan = solve_per_island(problem)
    with pytest.raises(ValueError, match=r"action must have shape \(2, 118\)"):
        evaluate(replace(plan, factors=plan.factors[:, :5]), problem, 2)
    cascade, keys = cascade_of(problem), np.zeros(2, np.uint64)
    episodes = Episodes(cascade, 2)
    for arguments in (
        (keys[:1],),
        (keys, cascade.sampler.trusted(np.zeros((1, 5, 186)))),
        (keys, None, np.array([[1], [elements_of(problem.grid).size]])),
    ):
        with pytest.raises(ValueError, match=r"must have shape|does not have"):
            episodes.begin(*arguments)
    with pytest.raises(RuntimeError, match="no episode"):
        episodes.advance(np.ones((2, 1)))


def test_threads_that_share_an_env_leave_it_sound(problem):
    envs, twin = (gym.make_vec("CascadeControl-v0", 40, threads=1) for _ in range(2))
    actions = np.ones((40, 1))

    def misuse(_):
        for _ in range(100):
            with suppress(ResetNeeded, RuntimeError, KeyError):
                envs.step(actions)

    envs.reset(seed=0)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(misuse, range(4)))
    assert data_equivalence(*((e.reset(seed=1), e.step(actions)) for e in (envs, twin)), exact=True)
