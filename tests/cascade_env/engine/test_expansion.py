"""All of an operator's actions at once, against the plain reference one action at a time."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cascade_env import Grid, NoNoise, Problem, Simulator, States, UniformNoise, load_grid
from tests import reference

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore::cascade_env.GridWarning")]


def expanded(problem, noise=None):
    simulator = Simulator(problem, "operator")
    return simulator, simulator.expand(simulator.start(), noise)


@settings(max_examples=25)
@given(
    seed=st.integers(0, 10**6),
    buses=st.integers(3, 12),
    loops=st.integers(0, 9),
    negative=st.booleans(),
    termination=st.sampled_from(["noisy", "worst_case", "per_island", "none"]),
)
def test_every_action_equals_the_reference(seed, buses, loops, negative, termination):
    rules = {"horizon": 2, "noise": UniformNoise(0.2), "termination": termination}
    problem = reference.random_problem(seed, buses, buses + loops, negative, **rules)
    noise = problem.sample_noise(1, seed)[0]
    simulator, states = expanded(problem, noise[0])
    final = simulator.finish(states, noise[1])
    for action in range(len(states)):
        after = reference.operator_step(problem, reference.start(problem), action, noise[0])
        loading = abs(after.flow) / problem.grid.limit
        assert states.served_mw[action] == pytest.approx(after.demand.sum(), abs=1e-7)
        assert states.max_loading[action] == pytest.approx(loading.max(), abs=1e-7)
        assert states.loading[action] == pytest.approx(loading, abs=1e-7)
        assert final[action] == pytest.approx(
            reference.terminate(problem, after, noise[1]), abs=1e-9
        )


@pytest.mark.parametrize("name", ["case118", "case300"])
def test_it_equals_the_steps_deep_in_a_cascade_without_playing_them(name):
    grid, rng = load_grid(name, limits="margin", dispatch="file"), np.random.default_rng(0)
    problem = Problem(grid, grid.line_names[np.argsort(-abs(grid.flows()))[[3, 11]]].tolist())
    simulator, seeds = Simulator(problem, "operator"), np.array([5, 6])
    states = Simulator(problem).step(simulator.start(2), [0.97, 1.0], seeds)  # not at scale 1
    for _ in range(3):
        after = States.concatenate(simulator.expand(states[[at]], seeds[[at]]) for at in range(2))
        parents, actions = np.divmod(np.arange(len(after)), len(after) // 2)
        played = simulator.step(states[parents], actions, seeds[parents])
        for name in ("served", "max_loading", "loading", "steps_left"):
            np.testing.assert_allclose(getattr(after, name), getattr(played, name), atol=1e-7)
        yields = [simulator.finish(each, seeds[parents]) for each in (after, played)]
        np.testing.assert_allclose(*yields, atol=1e-9)
        states = after[rows := rng.integers(len(after), size=2)]
        np.testing.assert_array_equal(states.flow, played.flow[rows])
        assert not after._is_played
    assert states.islands.max() > 1
    np.testing.assert_array_equal(simulator.finish(after, 3), simulator.finish(played, 3))
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(after)).demand, played.demand)


@pytest.mark.parametrize(("room", "served"), [(0, 0), (5e-13, 0), (1e-11, 60), (1e-9, 60)])
def test_a_flow_near_its_limit_trips_exactly_when_it_does_in_a_step(room, served):
    # Cutting the demand to 2/3 leaves 60 MW on the one line.
    grid = Grid([0], [1], [0.3], [60 * (1 + room)], [90, 0], [0, 90])
    _, after = expanded(Problem(grid, [], noise=NoNoise()))
    assert after.served_mw[:4] == pytest.approx([0, served, 30, 0])
    assert after[:4].served_mw == pytest.approx(after.served_mw[:4])


def test_reactances_that_cancel_take_the_slow_path():
    ends = [0, 1, 0, 2, 0], [1, 2, 2, 3, 3]
    grid = Grid(*ends, [1, -1, 3, 1, 2], [70, 200, 50, 90, 30], [90, 0, 0, 0], [0, 20, 30, 40])
    problem = Problem(grid, [], noise=NoNoise())
    start, (_, after) = reference.start(problem), expanded(problem)
    expected = [reference.operator_step(problem, start, a, 0.0) for a in range(len(after))]
    assert after.served_mw == pytest.approx([each.demand.sum() for each in expected])
