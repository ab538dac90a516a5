"""The operator's baselines, against brute force on the plain reference."""

import itertools
import json

import gymnasium as gym
import numpy as np
import pytest

from baselines import BeamSearch, evaluate, play_episode, score_suite, solve_optimal
from cascade_env import (
    Grid,
    NoNoise,
    OperatorActions,
    Problem,
    Ramping,
    Simulator,
    TimedRelay,
    TwoPointNoise,
    UniformNoise,
    draw,
    load_grid,
)
from tests import reference

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore::cascade_env.GridWarning")]
TERMINATIONS = ("noisy", "worst_case", "per_island", "none")


def realizations(problem, matters):
    """Each ε on the lines that matter, with its probability."""
    chance, lines = getattr(problem.noise, "probability", 0), np.flatnonzero(matters)
    for highs in itertools.product((0, 1), repeat=len(lines) if chance else 0):
        epsilon = np.zeros(len(matters))
        epsilon[lines[: len(highs)]] = problem.noise.bound * np.array(highs)
        yield epsilon, chance ** sum(highs) * (1 - chance) ** (len(highs) - sum(highs))


def action_value(problem, state, steps, action):
    """The expected yield of this action, if the best ones follow."""
    acted = reference.operator_step(problem, state, action, -1.0)  # at this ε, nothing trips
    loading = abs(acted.flow) / problem.grid.limit
    matters = (loading < 1) & (loading * (1 + problem.noise.bound) > 0.999)
    return sum(
        chance * best_value(problem, reference.let_lines_trip(problem, acted, epsilon), steps - 1)
        for epsilon, chance in realizations(problem, matters)
    )


KNOWN = {}  # many sequences of actions lead to one state


def best_value(problem, state, steps):
    key = (
        problem,
        steps,
        np.concatenate((state.live, state.supply, state.demand)).round(9).tobytes(),
    )
    if key not in KNOWN:
        KNOWN[key] = solve(problem, state, steps)
    return KNOWN[key]


def solve(problem, state, steps):
    if steps:
        actions = range(len(reference.operator_actions(problem.grid)))
        return max(action_value(problem, state, steps, action) for action in actions)
    loading = abs(state.flow) / problem.grid.limit
    matters = (loading * (1 + problem.noise.bound) > loading.max()) & (
        problem.termination == "noisy"
    )
    return sum(
        chance * reference.terminate(problem, state, epsilon)
        for epsilon, chance in realizations(problem, matters)
    )


def small_problem(seed, horizon, noise):
    termination = TERMINATIONS[seed % len(TERMINATIONS)]
    return reference.random_problem(
        seed, 4, 6, horizon=horizon, noise=noise, termination=termination
    )


def check_against_brute_force(problem):
    policy = solve_optimal(problem, actions="operator")
    start, steps = reference.start(problem), problem.horizon - 1
    best = best_value(problem, start, steps)
    assert policy.optimal
    assert (policy.value, policy.upper_bound) == pytest.approx((best, best), abs=2e-6)
    first = policy.act(play_episode(policy, problem).states[0])
    assert action_value(problem, start, steps, first) == pytest.approx(best, abs=2e-6)
    score = evaluate(policy, problem, 4000)
    assert abs(score.mean - best) <= 4 * score.yields.std() / 4000**0.5 + 1e-4


def test_the_optimum_with_noise_equals_brute_force():
    check_against_brute_force(small_problem(0, 3, TwoPointNoise(0.25, 0.3)))


@pytest.mark.parametrize("seed", range(1, 16))
def test_the_optimum_equals_brute_force_on_more_grids(seed):
    noise = NoNoise() if seed % 5 == 0 else TwoPointNoise(0.3, 0.6)
    check_against_brute_force(small_problem(seed, 4 if seed % 5 == 0 else 3, noise))


@pytest.mark.parametrize(
    ("grid", "outage", "best"),
    [
        ("case39", "10-13,28-29", 71.0785),
        ("case24_ieee_rts", "8-10,10-12", 76.9972),
        ("case57", "3-15,26-27", 74.9080),
    ],
)
def test_the_optimum_and_a_full_beam_reach_the_yields_of_brute_force(grid, outage, best):
    problem = Problem(load_grid(grid, "margin", "file"), outage, 3, NoNoise())
    optimum = solve_optimal(problem, actions="operator")
    beam = BeamSearch(problem, len(OperatorActions(problem.grid)))
    yields = [optimum.value, *(evaluate(each, problem, 1).mean for each in (optimum, beam))]
    assert 100 * np.array(yields) == pytest.approx([best] * 3, abs=1e-4)


def test_a_search_that_is_cut_short_keeps_a_true_value_and_bound():
    problem = Problem(load_grid("case57", "margin", "file"), "3-15,26-27", 3, NoNoise())
    for seconds in (1e-9, 0.003, 0.02):
        policy = solve_optimal(problem, seconds, actions="operator")
        assert policy.value - 1e-9 <= evaluate(policy, problem, 1).mean <= 0.749081
        assert policy.upper_bound >= 0.749079


@pytest.mark.parametrize(
    "rules", [{}, {"relay": TimedRelay(40, 7), "rebalancing": Ramping(0.3, 5)}]
)
@pytest.mark.parametrize("seed", range(3))
def test_greedy_takes_the_action_that_ranks_highest(seed, rules):
    problem = reference.random_problem(seed, 9, 13, horizon=4, noise=NoNoise(), **rules)
    start, greedy = reference.start(problem), BeamSearch(problem, 1)
    after = [
        reference.operator_step(problem, start, action, np.zeros(13))
        for action in range(len(OperatorActions(problem.grid)))
    ]
    ranks = [s.demand.sum() / (abs(s.flow) / problem.grid.limit).max(initial=1) for s in after]
    action = greedy.act(play_episode(greedy, problem).states[0])
    assert ranks[action] == pytest.approx(max(ranks), rel=1e-5)


def test_the_beam_weighs_the_noise():
    """A line at 99% trips half of the time, so it pays to give up a third of its load."""
    noisy = Problem(Grid([0], [1], [1], [100], [99, 0], [0, 99]), [], 2, termination="none")
    for problem, best in ((noisy, 2 / 3), (noisy.replace(noise=NoNoise()), 1)):
        assert evaluate(BeamSearch(problem, 1), problem, 100).mean == pytest.approx(best)


def test_a_beam_out_of_time_still_gives_an_action_that_the_env_takes():
    problem = Problem(noise=UniformNoise(0.05), horizon=50)
    env = gym.make("CascadeControlOperator-v0", problem=problem)
    mask = env.reset(seed=0)[1]["action_mask"]
    assert mask[BeamSearch(problem, 100_000, time_limit=1e-6).act(env.unwrapped.state)]


def test_a_beam_finds_the_same_values_however_few_states_it_holds_at_once(monkeypatch):
    problem = Problem(load_grid("case14", "margin"), "4-5", 4)
    state, sizes, step = Simulator(problem).start()[0], [], Simulator.step
    expected = BeamSearch(problem, 3, samples=40).action_values(state)
    monkeypatch.setattr("cascade_env._engine.episodes.CHUNK_BYTES", 1)
    monkeypatch.setattr(Simulator, "step", lambda *a: sizes.append(len(a[1])) or step(*a))
    assert np.array_equal(BeamSearch(problem, 3, samples=40).action_values(state), expected)
    assert max(sizes) == 16


def test_a_beam_looks_at_the_clock_often_where_steps_are_slow(monkeypatch):
    """Each state's step takes 20 ms of a made-up clock, as one may with AC flows."""
    problem, clock, step = Problem(relay=TimedRelay()), [0.0], Simulator.step

    def slow_step(simulator, states, *rest):
        clock[0] += 0.02 * len(states)
        return step(simulator, states, *rest)

    monkeypatch.setattr(Simulator, "step", slow_step)
    monkeypatch.setattr("baselines._search.supervision.monotonic", lambda: clock[0])
    for limit in (1, 40, 100):
        search, started = BeamSearch(problem, samples=10_000, time_limit=limit), clock[0]
        assert search.action_values(Simulator(problem).start()[0]).max() > 0
        assert limit <= clock[0] - started < limit + 1


@pytest.mark.parametrize("horizon", [2, 3])
def test_a_wide_beams_values_are_the_best_yields_after_each_action(horizon):
    problem = reference.random_problem(3, 5, 8, horizon=horizon, noise=NoNoise())
    search, state = BeamSearch(problem, 1000), Simulator(problem).start()[0]
    values, count = search.action_values(state), len(OperatorActions(problem.grid))
    best = np.zeros(count)
    for plan in itertools.product(range(count), repeat=horizon - 1):
        after = reference.start(problem)
        for action in plan:
            after = reference.operator_step(problem, after, action, 0.0)
        best[plan[0]] = max(best[plan[0]], reference.terminate(problem, after, 0.0))
    is_kept, is_allowed = values > -np.inf, OperatorActions(problem.grid).mask(state)
    assert values[is_kept] == pytest.approx(best[is_kept])
    assert is_kept.sum() > 5
    assert (is_kept == is_allowed).all() if horizon == 2 else (is_kept <= is_allowed).all()
    assert (values.argmax(), values.max()) == (search.act(state), pytest.approx(best.max()))


def test_bad_arguments_are_refused(problem):
    with pytest.raises(ValueError, match="the width"):
        BeamSearch(problem, 0)
    with pytest.raises(ValueError, match="'lambda' or 'operator'"):
        solve_optimal(problem, actions="bus")
    for rules in ({"relay": TimedRelay()}, {"noise": UniformNoise(0.1)}):
        with pytest.raises(ValueError, match="BeamSearch works under any rules"):
            solve_optimal(problem.replace(**rules), actions="operator")
    with pytest.raises(ValueError, match="the beam search"):
        evaluate(BeamSearch(problem), problem.replace(relay=TimedRelay()), 1)
    with pytest.raises(ValueError, match='so its track is "operator"'):
        score_suite("operator-greedy", "buses", episodes=2)


def test_an_opened_line_is_not_reported_as_tripped():
    class Opener:
        action_kind = "operator"

        def act(self, state):
            return OperatorActions(state.grid).parse("open line 7-12")

    episode = play_episode(Opener(), Problem(relay=TimedRelay()))
    first, second = json.loads(json.dumps(episode.to_dict()))["steps"][1:3]
    assert (first["opened"], "7-12" in first["tripped"], "opened" in second) == (
        "7-12",
        False,
        False,
    )
    assert str(episode).count("  opened:     7-12\n") == 1
    assert np.isnan(episode.tripped_seconds[episode.problem.grid.line_index("7-12")])
    assert "opened" in [text.get_text() for text in draw(episode.states[2]).legends[0].texts]
