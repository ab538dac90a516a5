import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cascade_env import (
    Grid,
    GridWarning,
    NoNoise,
    Problem,
    TimedRelay,
    UniformNoise,
    load_grid,
    rank_outages,
    simulate,
)
from cascade_env._engine import Episodes, cascade_of, evaluation_keys
from cascade_env._engine.threads import parts_for
from tests import reference

TERMINATIONS = st.sampled_from(["noisy", "worst_case", "per_island"])


@pytest.mark.parametrize(
    ("factor", "noisy", "termination", "percents"),
    [
        (1.0, False, "noisy", [9.5314, 6.2930, 6.7139, 5.1520]),
        (0.8, False, "noisy", [12.8849, 27.0042, 42.4649, 37.2233]),
        (0.8, True, "noisy", [11.5964, 24.3038, 38.2185, 37.2233]),
        (0.8, True, "worst_case", [12.2406, 25.6540, 40.3417, 37.2233]),
        (0.8, True, "per_island", [12.2406, 27.0422, 40.6059, 37.2233]),
    ],
)
def test_values_from_an_independent_implementation(factor, noisy, termination, percents):
    for horizon, percent in enumerate(percents, 2):
        problem = Problem(
            horizon=horizon, noise=None if noisy else NoNoise(), termination=termination
        )
        noise = np.full((1, horizon, 186), problem.noise.bound)
        yields = simulate(problem, [factor] * (horizon - 1), noise)
        assert 100 * yields[0] == pytest.approx(percent, abs=6e-5)


@given(st.integers(0, 10**6), st.integers(2, 14), st.integers(2, 6), TERMINATIONS, st.booleans())
def test_the_engine_equals_the_reference(seed, buses, horizon, termination, negative):
    rules = {"horizon": horizon, "noise": UniformNoise(0.2), "termination": termination}
    problem = reference.random_problem(seed, buses, buses + buses // 2, negative, **rules)
    lambdas = np.random.default_rng(seed).uniform(0.8, 1.1, horizon - 1).clip(max=1)
    noise = problem.sample_noise(9, seed)  # eight in vector lanes, and one alone
    expected = [reference.play(problem, lambdas, realization) for realization in noise]
    assert simulate(problem, lambdas, noise) == pytest.approx(expected, abs=1e-9)


def test_negative_reactances_on_case300():
    problem = Problem(load_grid("case300"), [(77, 78)], horizon=4)
    noise = problem.sample_noise(2, seed=0)
    expected = [reference.play(problem, [1, 0.9, 1], realization) for realization in noise]
    assert simulate(problem, [1, 0.9, 1], noise) == pytest.approx(expected, abs=1e-9)


def test_a_line_trips_at_its_limit_and_a_lone_bus_serves_itself():
    grid = Grid([0], [1], [1], limit=[50], supply=[100, 20], demand=[0, 120])
    problem, noise = Problem(grid, [], 2, NoNoise()), np.zeros((1, 2, 1))
    assert simulate(problem, [0.5], noise) == pytest.approx(10 / 120)
    assert simulate(problem, [0.4999], noise) == pytest.approx(0.4999)


@pytest.mark.parametrize("circuits", range(2, 12))
def test_rounding_does_not_save_a_line_at_its_limit(circuits):
    each = np.ones(circuits)
    grid = Grid(0 * each, each, 0.7 * each, 30 * each, [30 * circuits, 0], [0, 30 * circuits])
    assert simulate(Problem(grid, [], 2, NoNoise()), [1], np.zeros((1, 2, circuits))) == 0


def test_no_loss_and_blackout_are_exact(problem, noise):
    assert (simulate(problem.replace(outage=[]), [1] * 4, noise) == 1).all()
    assert (simulate(problem, [0, 1, 1, 1], noise) == 0).all()
    grid = Grid([0], [1], [1], [50], [100, 0], [0, 100])
    assert simulate(Problem(grid, [], 3), [1, 1], np.zeros((1, 3, 1))) == 0


def test_results_do_not_depend_on_threads(problem, monkeypatch):
    noise, results = problem.sample_noise(600, seed=0), []
    for threads in "13":
        monkeypatch.setenv("CASCADE_THREADS", threads)
        assert parts_for(600, 186, None) == int(threads)  # a smaller batch would not be split
        results.append(simulate(problem, [1] * 4, noise))
    assert np.array_equal(*results)


@pytest.mark.parametrize("relay", [None, TimedRelay()])
@pytest.mark.parametrize(("value", "message"), [(np.nan, "NaN"), (-0.06, "past its bound")])
def test_one_bad_value_is_found_at_the_end_of_a_large_sample(problem, relay, value, message):
    noise = np.zeros((3000, 5, 186))  # several chunks
    noise[-1, -1, -1] = value
    with pytest.raises(ValueError, match=message):
        simulate(problem.replace(relay=relay), [0.4, 1, 1, 1], noise)


@pytest.mark.parametrize("factor", [1.0, 0.8, 0.5])  # from many lines at risk to few
def test_a_table_of_noise_trips_the_same_lines_as_its_keys(problem, factor):
    cascade = cascade_of(problem.replace(noise=UniformNoise(0.2)))
    keys, batches = evaluation_keys(0, 0, 200), []
    for noise in (None, cascade.sampler.given(cascade.sampler.table(keys))):
        episodes = Episodes(cascade, len(keys))
        episodes.begin(keys, noise)
        for action in (factor, 1, 1, 1):
            episodes.advance(np.full((len(keys), 1), action))
        batches.append(episodes.batch.grid_states)
    assert batches[0].tripped_at.max() == 4
    assert all(map(np.array_equal, *batches))


def test_ways_to_name_an_outage():
    for outage in ([(5, 4)], (4, 5), "4-5", np.array([[4, 5]]), [(4, 5), (4, 5, 1)]):
        assert Problem(outage=outage).outage == ((4, 5),)
    assert Problem(outage=[(49, 42, 2), "4-5"]).outage == ((4, 5), (42, 49, 2))
    assert Problem("case118").outage == ((4, 5),)


def test_another_grid_gets_its_worst_outage_and_says_which():
    grid = load_grid("case14")
    yields = {
        line: reference.play(Problem(grid, [line], noise=NoNoise()), [1] * 4, np.zeros((5, 20)))
        for line in grid.line_names
    }
    ranked = rank_outages(grid)
    assert {each.line: each.uncontrolled_yield for each in ranked} == pytest.approx(yields)
    worst = ranked[0].line
    assert yields[worst] == pytest.approx(min(yields.values()))
    with pytest.warns(GridWarning, match=f"using line {worst}"):
        assert Problem(grid).outage == Problem(grid, worst).outage


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: Problem(horizon=1), "horizon must be at least 2"),
        (lambda p: Problem(horizon=2.5), "whole number"),
        (lambda p: Problem(termination="soft"), "unknown termination"),
        (lambda p: Problem(outage=[(42, 49)]), "ambiguous"),
        (lambda p: Problem(p.grid.replace(demand=np.zeros(118))), "no demand"),
        (lambda p: simulate(p, [1] * 3, np.zeros((1, 5, 186))), "needs 4 lambdas"),
        (lambda p: simulate(p, [1, 1, 1, np.nan], np.zeros((1, 5, 186))), "from 0 to 1"),
        (lambda p: simulate(p, [1] * 4, np.zeros((1, 4, 186))), r"needs \(N, 5, 186\)"),
        (lambda p: simulate(p, [1] * 4, np.zeros((0, 5, 186))), r"needs \(N, 5, 186\)"),
        (lambda p: simulate(p, [1] * 4, np.full((1, 5, 186), -0.06)), "past its bound"),
        (lambda p: simulate(p, [1] * 4, np.full((1, 5, 186), np.nan)), "NaN"),
        (lambda p: p.sample_noise(0), "at least 1"),
        (lambda p: p.sample_noise(1, seed=-1), "seed must be at least 0"),
    ],
)
def test_mistakes_name_their_cause(problem, call, message):
    with pytest.raises(ValueError, match=message):
        call(problem)


def test_more_samples_than_memory_holds(problem):
    with pytest.raises(MemoryError, match="samples of noise would take"):
        problem.sample_noise(10**11)
