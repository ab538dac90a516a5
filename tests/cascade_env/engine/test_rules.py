"""Timed relays and ramping.

The cascades in `data` were computed with DCSIMSEP (Eppstein and Hines), under Octave.
"""

import copy
import json
import pickle
from functools import cache
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from hypothesis import given
from hypothesis import strategies as st

from cascade_env import (
    Grid,
    NoNoise,
    Problem,
    Ramping,
    TimedRelay,
    TwoPointNoise,
    UniformNoise,
    load_grid,
    simulate,
    trace,
)
from cascade_env._engine import Episodes, cascade_of, resumed
from cascade_env._envs import ENV_IDS
from tests import reference

CASCADES = (Path(__file__).parent / "data" / "dcsimsep_cascades.jsonl").read_text().splitlines()
REAL = {"horizon": 16, "noise": NoNoise(), "termination": "none", "relay": TimedRelay()}
NEW_RULES = {"relay": TimedRelay(step_seconds=5), "rebalancing": Ramping()}
pytestmark = pytest.mark.filterwarnings("ignore::cascade_env.GridWarning")


@cache
def margin_grid(name):
    return load_grid(name, limits="margin", dispatch="file")


@pytest.mark.parametrize(
    "case",
    [json.loads(row) for row in CASCADES],
    ids=lambda case: f"{case['grid']}-{case['rebalancing']}",
)
def test_dcsimsep_trip_for_trip(case):
    grid, rule = margin_grid(case["grid"]), Ramping() if case["rebalancing"] == "ramping" else None
    events = trace(Problem(grid, case["outage"], **REAL, rebalancing=rule))
    assert grid.line_names[events.lines].tolist() == case["lines"]
    assert events.seconds == pytest.approx(case["seconds"], abs=0.01)
    assert events.lost_mw == pytest.approx(case["lost_mw"], abs=0.01)
    assert events.cut_off_mw + events.losses_mw.sum() == pytest.approx(events.lost_mw, abs=1e-6)


@given(
    seed=st.integers(0, 10**6),
    relay=st.sampled_from([None, TimedRelay(), TimedRelay(40, 7)]),
    rebalancing=st.sampled_from([None, Ramping(), Ramping(0.3, 5)]),
    termination=st.sampled_from(["noisy", "worst_case", "per_island", "none"]),
    noise=st.sampled_from([TwoPointNoise(0.1), UniformNoise(0.2)]),
    env_id=st.sampled_from(ENV_IDS[:3]),
)
def test_every_step_equals_the_reference(seed, env_id, **rules):
    problem = reference.random_problem(seed, 12, 17, **rules)
    grid, rng, draws = problem.grid, np.random.default_rng(seed), problem.sample_noise(1, seed)[0]
    env, state = gym.make(env_id, problem=problem), reference.start(problem)
    env.reset(options={"noise": draws})
    loads = np.count_nonzero(grid.demand)
    for epsilon in draws[:-1]:
        found = env.unwrapped.state
        assert np.array_equal(found.in_service, state.live)
        for name in ("supply", "demand", "flow", "heat", "max_supply"):
            assert getattr(found, name) == pytest.approx(getattr(state, name), abs=1e-6), name
        action = rng.uniform(0.85, 1.05, env.action_space.shape).clip(0, 1)
        demands, supplies = np.ones((2, grid.n_buses))
        demands[grid.demand > 0] = action[:loads]
        if "Dispatch" in env_id:
            supplies[grid.max_supply > 0] = action[loads:]
        reward = env.step(action)[1]
        state = reference.step(problem, state, demands, epsilon, supplies)
    assert reward == pytest.approx(reference.terminate(problem, state, draws[-1]), abs=1e-8)


@pytest.mark.parametrize(("loading", "seconds"), [(1.5, 15), (1.01, 750), (2, 7.5)])
def test_how_long_a_line_lasts_and_lines_in_series_trip_together(loading, seconds):
    grid = Grid([0, 1], [1, 2], [1, 3], [100, 100], [100 * loading, 0, 0], [0, 0, 100 * loading])
    events = trace(Problem(grid, [], **REAL))
    assert events.seconds == pytest.approx([seconds, seconds])
    assert events.losses_mw == pytest.approx([0, 100 * loading])
    assert f"{seconds:.1f} s: 1-2 trips, {100 * loading:.1f} MW lost" in str(events)


@pytest.mark.parametrize("hub", range(4))
@pytest.mark.parametrize("excess", [0, 5e-10])
def test_of_equal_generators_the_first_in_the_grid_trips(hub, excess):
    """Three of 50 MW feed a hub, and the outage cuts off 40 MW of load."""
    plants = [bus for bus in range(4) if bus != hub]
    supply, demand = np.zeros((2, 5))
    supply[plants], demand[hub], demand[4] = (50 + excess, 50, 50), 110 + excess, 40
    grid = Grid([hub] * 4, [*plants, 4], [1] * 4, [999] * 4, supply, demand)
    state = trace(Problem(grid, [(hub, 4)], rebalancing=Ramping())).state
    assert (state.max_supply[plants] == 0).tolist() == [True, False, False]


def test_a_line_cools_when_load_is_shed():
    grid = Grid([0], [1], [1], [100], [110, 0], [0, 110])
    env, heats = gym.make("CascadeControl-v0", grid=grid, outage=[], **REAL), []
    env.reset()
    for factor in (1, 95 / 110, 1, 1):
        heats.append(env.step([factor])[0][2] * 7.5)
    assert heats == pytest.approx([6, 3, 0, 0], abs=1e-5)


def test_heat_is_seen_only_with_a_timed_relay(problem):
    seen = {}
    for kind, extra in (("flat", 186), ("summary", 16), ("full", 186)):
        plain, timed = (
            gym.make("CascadeControl-v0", observation=kind, **rules)
            for rules in ({"rebalancing": Ramping()}, NEW_RULES)
        )
        sizes = [gym.spaces.flatdim(env.observation_space) for env in (plain, timed)]
        assert sizes[1] - sizes[0] == extra
        timed.reset(seed=0)
        seen[kind], heat = timed.step([1])[0], timed.unwrapped.state.heat / 7.5
    assert heat.max() > 0.5
    assert seen["flat"][372:-2] == pytest.approx(heat)
    assert seen["full"]["heat"] == pytest.approx(heat)
    assert seen["summary"][19:-2] == pytest.approx(np.sort(heat)[:-17:-1])


@pytest.mark.filterwarnings("ignore:.*symmetric and normalized")
@pytest.mark.parametrize("env_id", ENV_IDS)
def test_vector_envs_copies_and_the_checker(env_id):
    check_env(gym.make(env_id, **NEW_RULES).unwrapped, skip_render_check=True)
    native, singles = (gym.make_vec(env_id, 21, mode, **NEW_RULES) for mode in (None, "sync"))
    assert data_equivalence(native.reset(seed=0), singles.reset(seed=0), exact=True)
    for step in range(7):
        action = np.random.default_rng(step).uniform(0.97, 1, native.action_space.shape)
        native = pickle.loads(pickle.dumps(copy.deepcopy(native)))
        assert data_equivalence(native.step(action), singles.step(action), exact=True)


def test_a_cascade_goes_on_from_its_state():
    problem = Problem(**NEW_RULES | {"horizon": 8, "noise": NoNoise()})
    env = gym.make("CascadeControl-v0", problem=problem)
    env.reset()
    for _ in range(4):
        env.step([0.99])
    rest = Episodes(resumed(cascade_of(problem), env.unwrapped.state), 1)
    rest.begin(np.zeros(1, np.uint64))
    for _ in range(3):
        reward = env.step([1])[1]
        rest.advance(np.ones((1, 1)))
    assert rest.state(0).heat == pytest.approx(env.unwrapped.state.heat)
    assert rest.yields() == pytest.approx([reward])


def test_trace_takes_control_and_noise(problem, plan, noise):
    class Follower:
        def act(self, state):
            return plan.lambdas[state.step]

    for control in (plan, list(plan.lambdas), Follower()):
        events = trace(problem, control)
        assert events.lost_mw == pytest.approx(
            4242 * (1 - simulate(problem, plan.lambdas, noise[0])[0])
        )
    assert problem.grid.line_names[events.lines[events.steps == 1]].tolist() == [
        "6-7",
        "5-11",
        "7-12",
    ]
    assert np.isnan(events.seconds).all()
    timed = problem.replace(relay=TimedRelay())
    expected = reference.start(timed)
    for epsilon in noise[1, :-1]:
        expected = reference.step(timed, expected, 0.98, epsilon)
    events = trace(timed, [0.98] * 4, noise=noise[1])
    assert np.column_stack((events.lines, events.seconds)) == pytest.approx(
        np.array(expected.trips)
    )


def test_real_relays_trip_nothing_where_the_papers_black_out():
    problem = Problem("case_ACTIVSg2000", "3077-3131", **REAL, rebalancing=Ramping())
    assert (len(trace(problem).lines), trace(problem).lost_mw) == (0, pytest.approx(0, abs=1e-6))


def test_the_rules_are_recorded_and_checked(problem):
    changed = problem.replace(**NEW_RULES)
    assert {"relay", "rebalancing"} == changed.describe().keys() - problem.describe().keys()
    assert pickle.loads(pickle.dumps(changed)).describe() == changed.describe()
    for bad in (
        lambda: TimedRelay(0),
        lambda: TimedRelay(step_seconds=np.inf),
        lambda: Ramping(-1),
    ):
        with pytest.raises(ValueError, match="must be a finite number"):
            bad()
    with pytest.raises(TypeError, match=r"None or TimedRelay\(\)"):
        Problem(relay="timed")
