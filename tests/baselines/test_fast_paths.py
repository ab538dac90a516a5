"""Each compiled search restates the order of a step. Here all are held to the simulator.

A search must agree with it under every set of rules that the search accepts, and refuse the others.
"""

from functools import cache

import numpy as np
import pytest

from agents import shipped_policy
from baselines import (
    assess_risk,
    clairvoyant_bound,
    solve_optimal,
    solve_per_island,
    solve_saa,
    yield_curve,
)
from baselines._risk.screening import screen
from cascade_env import NoNoise, Problem, Ramping, Simulator, TimedRelay, _rules, load_grid
from cascade_env._kernels.rules.model import RuleState

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore::cascade_env.GridWarning")]


class NewRule(_rules.Rule):
    """One that declares no trait, as if its author had not thought of the searches."""

    name = "a new rule"

    @staticmethod
    def comes_with(grid):
        return grid.name == "new"


@pytest.fixture(autouse=True)
def _with_the_new_rule(monkeypatch):
    monkeypatch.setattr(_rules, "RULES", [*_rules.RULES, NewRule])


@cache
def grid_with(rule):
    grid = load_grid("case14", "margin", dispatch="file", flow="ac" if rule == "AC flows" else "dc")
    if rule == "phase shifts":
        return grid.replace(phase_shift=0.3 * (np.arange(grid.n_lines) == 7))
    return grid.replace(name="new") if rule == NewRule.name else grid


def problem_with(rule, horizon=3, termination="worst_case", **arguments):
    options = {"a timed relay": {"relay": TimedRelay()}, "ramping": {"rebalancing": Ramping()}}
    arguments |= options.get(rule, {})
    return Problem(grid_with(rule), "4-5", horizon, termination=termination, **arguments)


def expected_yield(simulator, state, act):
    if not state.steps_left:
        return simulator.finish(state)[0]
    probabilities, after = simulator.outcomes(state, act(state))
    return probabilities @ [expected_yield(simulator, each, act) for each in after]


def best_yield(simulator, states, noise):
    """By brute force over λ = 1 and the λ just under each critical point, on one realization."""
    while states.steps_left[0]:
        stress = (1 + noise[0, states.step[0]]) * states.loading
        rows, lines = np.nonzero(np.column_stack((stress >= 1, np.ones(len(states)))))
        lambdas = np.column_stack(((1 - 1e-9) / stress.clip(1), np.ones(len(states))))
        states = simulator.step(states[rows], lambdas[rows, lines], noise)
    return simulator.finish(states, noise).max()


def scenario_trees(rule):
    problem = problem_with(rule, 2, "noisy")
    simulator, noise = Simulator(problem), problem.sample_noise(1, 0)
    curve = yield_curve(problem, noise)
    after = simulator.step(simulator.start(len(curve.lambdas)), curve.lambdas, noise)
    return curve.yields, simulator.finish(after, noise)


def proven_plan(rule):
    problem = problem_with(rule, termination="noisy")
    simulator, noise = Simulator(problem), problem.sample_noise(1, 0)
    if not (plan := solve_saa(problem, noise, 0.2, progress=False)).optimal:
        raise ValueError(f"it proves nothing, and so does not work with {rule}")
    best = best_yield(simulator, simulator.start(), noise)
    return [plan.value, clairvoyant_bound(problem, noise).mean()], [best, best]


def optimal_policy(rule):
    policy, simulator = solve_optimal(problem := problem_with(rule)), Simulator(problem)
    return policy.value, expected_yield(simulator, simulator.start()[0], policy.act)


def plan_by_island(rule):
    problem = problem_with(rule, termination="per_island", noise=NoNoise())
    plan, simulator = solve_per_island(problem), Simulator(problem, "buses")
    states = simulator.start()
    for factors in plan.factors:
        states = simulator.step(states, factors)
    return [plan.value, plan.optimal], [simulator.finish(states)[0], True]


def optimal_operator(rule):
    problem = problem_with(rule)
    policy, simulator = solve_optimal(problem, actions="operator"), Simulator(problem, "operator")
    return policy.value, expected_yield(simulator, simulator.start()[0], policy.act)


def all_actions_at_once(rule):
    simulator = Simulator(problem_with(rule), "operator")
    after = simulator.expand(simulator.start(), 0)
    found = after.served, after.max_loading, simulator.finish(after)
    if after._is_played:
        raise ValueError(f"it plays every action, and so does not work with {rule}")
    return found, (after[:].served, after[:].max_loading, simulator.finish(after[:]))


def screen_of_outages(rule):
    problem = problem_with(rule, 16, "none", noise=NoNoise())
    settled, real = [], screen.Screen.settle
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(screen, "LEAST_WORK", 0)
        patch.setattr(screen.Screen, "settle", lambda *given: settled.append(1) or real(*given))
        rules = {"relay": problem.relay, "rebalancing": problem.rebalancing}
        risk = assess_risk(problem.grid, 2, lost_load="all", progress=False, **rules)
    if not settled:
        raise ValueError(f"it simulates every outage, and so does not work with {rule}")
    states = (simulator := Simulator(problem)).start(outages=risk.outages)
    while states.steps_left[0]:
        states = simulator.step(states, 1.0)
    return risk.lost_mw, problem.grid.demand.sum() - states.served_mw


PAPER, RULES = "the paper's rules", [rule.name for rule in (*_rules.RULES, NewRule)]
ACCEPTS = {
    scenario_trees: [],
    proven_plan: [],
    optimal_policy: [],
    plan_by_island: [],
    all_actions_at_once: [],
    optimal_operator: ["phase shifts"],
    screen_of_outages: ["phase shifts", "a timed relay", "ramping"],
}


@pytest.mark.parametrize("rule", [PAPER, *RULES])
@pytest.mark.parametrize("path", ACCEPTS, ids=lambda path: path.__name__)
def test_a_fast_path_agrees_with_the_simulator_or_refuses(path, rule):
    names = [each.name for each in problem_with(rule)._cascade.rules]
    assert names == [rule] * (rule != PAPER), "give `problem_with` a way to turn this rule on"
    if rule in (PAPER, *ACCEPTS[path]):
        np.testing.assert_allclose(*path(rule), atol=3e-6)
    else:
        with pytest.raises(ValueError, match=f"does not work with {rule}"):
            path(rule)


def test_the_agents_value_their_last_actions_as_the_simulator_does():
    problem = problem_with(PAPER, 2)
    for name, kind in (("general", "lambda"), ("operator", "operator")):
        agent, simulator = shipped_policy(name).for_problem(problem), Simulator(problem, kind)
        state = simulator.start()[0]
        found = agent.action_values(state)
        actions, values = found if name == "general" else (np.arange(len(found)), found)
        assert actions[values.argmax()] == agent.act(state)
        tried = np.flatnonzero(values > -np.inf)
        assert len(tried) > 3
        for at in tried:
            expected = expected_yield(simulator, state, lambda _, action=actions[at]: action)
            assert values[at] == pytest.approx(expected)


def test_each_field_of_the_kernels_state_is_declared_by_one_rule():
    declared = [field.name for rule in _rules.RULES for field in rule.fields]
    assert sorted([*declared, "customer_share"]) == sorted(RuleState._fields)
