"""The baselines on grids with phase shifts, and after the outage of a generator or a bus."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from scipy.optimize import linprog

from baselines import (
    LeastShedding,
    Redispatch,
    SafeShedding,
    clairvoyant_bound,
    compare,
    play_episode,
    solve_optimal,
    solve_saa,
)
from cascade_env import Grid, NoNoise, Problem, Ramping
from tests import enumeration, reference
from tests.baselines.external_grids import with_external_grid

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore::cascade_env.GridWarning")]
QUIET = {"noise": NoNoise(), "termination": "none", "horizon": 2}


def shifted_problem(seed, **rules):
    problem, rng = reference.random_problem(seed, 12, 18, **rules), np.random.default_rng(seed)
    shift = rng.normal(0, 4, 18) * (rng.random(18) < 0.25)
    return problem.replace(grid=problem.grid.replace(phase_shift=shift))


def after_equipment_fails(seed, kind, **rules):
    problem = reference.random_problem(seed, 7, 10, **rules)
    bus = np.random.default_rng(seed).choice(np.flatnonzero(problem.grid.supply))
    return problem.replace(outage=[f"{kind}:{bus}"])


def most_served(problem, share, free_supply):
    """By one dense program on the changes to the reference's flows. None if there is no way."""
    grid, state, eye = problem.grid, reference.start(problem), np.eye(problem.grid.n_buses)
    incidence = (eye[grid.from_bus] - eye[grid.to_bus]) * state.live[:, None]
    per_angle = incidence / grid.reactance[:, None]
    members = np.array([eye[buses].sum(axis=0) for buses in state.islands])
    supplies = (eye if free_supply else members.T) * state.supply[:, None]
    removed = np.hstack((eye * state.demand, -supplies))
    flows = per_angle @ np.linalg.pinv(incidence.T @ per_angle, 1e-12) @ removed
    most = np.minimum(share * grid.limit, 1e9)
    rows = np.vstack((flows, -flows)), np.append(most - state.flow, most + state.flow)
    balance = members @ removed, np.zeros(len(members))
    result = linprog(removed.clip(0).sum(axis=0), *rows, *balance, (0, 1))
    return state.demand.sum() - result.fun if result.success else None


@pytest.mark.parametrize("kind", [Redispatch, LeastShedding])
def test_the_linear_programs_are_optimal_with_phase_shifts(kind):
    impossible = 0
    for seed in range(25):
        problem = shifted_problem(seed, **QUIET)
        last = play_episode(kind(problem, 0.9), problem).states[-1]
        if (served := most_served(problem, 0.9, kind is Redispatch)) is None:
            impossible += 1
        else:
            assert last.served_mw == pytest.approx(served, abs=0.01)
            assert (last.loading.max() <= 0.9, last.tripped_at.max() <= 0) == (True, True)
    assert 0 < impossible < 15


def overloaded_by_a_shift():
    """A shift drives 100 MW round the two lines 0-1. After the outage, bus 2 can get 80 MW."""
    grid = Grid(
        [0, 0, 0, 0], [1, 1, 2, 2], [0.1] * 4, [50, 500, 80, 80], [110, 0, 0], [0, 10, 100],
        phase_shift=[20, 0, 0, 0],
    )  # fmt: skip
    return Problem(grid, ["0-2-1"], **QUIET)


@pytest.mark.parametrize("kind", [Redispatch, LeastShedding])
def test_they_give_up_only_on_a_line_that_a_shift_alone_overloads(kind):
    problem = overloaded_by_a_shift()
    last = play_episode(kind(problem), problem).states[-1]
    assert (last.tripped_at.tolist(), last.served_mw) == ([1, -1, 0, -1], pytest.approx(90, 1e-5))


def test_a_controller_tells_grids_apart_by_their_shifts():
    problem = shifted_problem(1, **QUIET)
    plain = problem.replace(grid=problem.grid.replace(phase_shift=np.zeros(18)))
    states = [play_episode([1.0], each).states[0] for each in (problem, plain)]
    shared = Redispatch(problem)
    actions = [shared.act(state).tolist() for state in states]
    assert actions[0] != actions[1] == Redispatch(plain).act(states[1]).tolist()


def test_safe_shedding_picks_the_highest_safe_lambda_with_phase_shifts():
    picked = []
    for seed in range(20):
        problem = shifted_problem(seed)
        grid, state = problem.grid, reference.start(problem)
        factor = SafeShedding(problem).act(enumeration.as_public(problem, state, 1)).item()
        picked.append(factor)
        higher = np.linspace(factor + 1e-4, 1, 12) if factor < 0.999 else ()
        for each in (factor, *higher):
            flow = reference.settle(grid, state.live, each * state.supply, each * state.demand).flow
            assert ((1 + problem.noise.bound) * abs(flow) < grid.limit).all() == (each == factor)
    assert 0 < picked.count(0) < 15


@pytest.mark.parametrize("kind", [Redispatch, LeastShedding])
@pytest.mark.parametrize(
    ("loads", "plant", "outage", "served"),
    [
        ((0, 0, 90), 90, ["plant"], 50),  # the import comes at a bus that had no supply
        ((0, 0, 90, 20), 110, ["1-3", "1-4"], 70),  # the export goes at a bus that had no demand
        ((0, 0, 10, 100), 110, ["1-3", "1-4"], None),  # the export alone overloads line 1-2
    ],
)
def test_they_relieve_a_grid_whose_external_grid_has_no_factor(kind, loads, plant, outage, served):
    spur = [(1, 3, 500), (1, 4, 500)] if len(loads) > 3 else []
    grid = with_external_grid([(1, 2, 95), (2, 3, 50), *spur], loads, plant)
    problem = Problem(grid, outage, **QUIET, rebalancing=Ramping())
    before, last = play_episode(kind(problem), problem).states
    assert before.loading.max() > 1 > last.loading.max() > 0.999
    assert last.tripped_at.max() <= 0
    assert last.served_mw == pytest.approx(served or 95, abs=1e-3)


@pytest.mark.parametrize("kind", ["gen", "bus"])
def test_the_exact_solvers_equal_brute_force_after_equipment_fails(kind):
    controlled = 0
    for seed in range(8):
        problem = after_equipment_fails(seed, kind, horizon=3)
        noise, start = problem.sample_noise(3, seed), reference.start(problem)
        best_plan = max(value for _, value in reference.all_plans(problem, noise))
        plan = solve_saa(problem, noise, progress=False)
        assert (plan.value, plan.optimal) == (pytest.approx(best_plan, abs=3e-6), True)
        policy = solve_optimal(problem, progress=False)
        assert policy.value == pytest.approx(enumeration.best_value(problem, start, 2), abs=3e-6)
        alone = [max(v for _, v in reference.all_plans(problem, each[None])) for each in noise]
        assert clairvoyant_bound(problem, noise) == pytest.approx(alone, abs=3e-6)
        controlled += min(plan.lambdas) < 1
    assert controlled


@pytest.mark.parametrize("kind", ["gen", "bus", "shifts"])
def test_the_benchmark_runs_every_baseline_that_applies(kind):
    is_linear = kind != "shifts"
    problem = (
        after_equipment_fails(1, kind, horizon=3) if is_linear else shifted_problem(1, horizon=3)
    )
    result = compare(problem, episodes=50, samples=5, progress=False)
    exact = {"receding-horizon SAA", "optimal policy", "per-island deterministic"}
    assert exact & set(result.scores) == (exact if is_linear else set())
    assert (len(result.scores), result.skipped) == (8 + 3 * is_linear, [])
    bound = result.scores["clairvoyant bound"].yields
    for score in result.scores.values():
        assert not score.picks_lambda or (score.yields <= bound + 1e-9).all()


def test_an_import_does_not_become_a_capacity_when_an_episode_goes_on_from_a_state():
    grid = with_external_grid([(1, 2, 500), (2, 3, 500)], (0, 0, 90), plant=90)
    env = gym.make("CascadeControl-v0", problem=Problem(grid, "1-2", rebalancing=Ramping()))
    env.reset(seed=0)
    state = replace(env.unwrapped.state, max_supply=np.array([180.0, 0, 0]))  # as after a trip
    assert state.supply[1] == 90
    env.reset(options={"state": state})
    assert env.unwrapped.state.max_supply.tolist() == [180, 0, 0]
