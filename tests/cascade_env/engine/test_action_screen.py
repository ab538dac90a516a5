"""All of an operator's actions at once, against the plain reference one action at a time."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cascade_env import Grid, NoNoise, Problem, TimedRelay, UniformNoise, load_grid
from cascade_env._engine import ActionScreen, Episodes, GridState, cascade_of
from tests import reference

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore::cascade_env.GridWarning")]


def screen_and_state(problem):
    cascade = cascade_of(problem)
    return ActionScreen(cascade), cascade.origin.grid_state


@settings(max_examples=25)
@given(
    seed=st.integers(0, 10**6),
    buses=st.integers(3, 12),
    loops=st.integers(0, 9),
    negative=st.booleans(),
    termination=st.sampled_from(["noisy", "worst_case", "none"]),
)
def test_every_action_equals_the_reference(seed, buses, loops, negative, termination):
    rules = {"horizon": 2, "noise": UniformNoise(0.2), "termination": termination}
    problem = reference.random_problem(seed, buses, buses + loops, negative, **rules)
    (screen, state), noise = screen_and_state(problem), problem.sample_noise(1, seed)[0]
    served, worst = screen(state, noise[0])
    final = screen.as_last_step(state, *noise)
    for action in range(screen.actions):
        after = reference.operator_step(problem, reference.start(problem), action, noise[0])
        assert served[action] == pytest.approx(after.demand.sum(), abs=1e-7)
        assert worst[action] == pytest.approx(
            (abs(after.flow) / problem.grid.limit).max(), abs=1e-7
        )
        ended = reference.terminate(problem, after, noise[1])
        assert final[action] == pytest.approx(ended * problem.grid.demand.sum(), abs=1e-7)


@pytest.mark.parametrize("name", ["case118", "case300"])
def test_it_equals_the_episodes_deep_in_a_cascade(name):
    grid, rng = load_grid(name, limits="margin", dispatch="file"), np.random.default_rng(0)
    heaviest = grid.line_names[np.argsort(-abs(grid.flows()))[[3, 11]]].tolist()
    cascade = cascade_of(Problem(grid, heaviest))
    screen, episodes, keys = ActionScreen(cascade), Episodes(cascade, 1), np.zeros(1, np.uint64)
    episodes.begin(keys)
    for epsilon in cascade.noise_table(keys)[0, :3]:
        state = GridState(*(array[0] for array in episodes.batch.grid_states))
        each = episodes.branch(np.zeros(screen.actions, int))
        each.advance(np.arange(screen.actions)[:, None], cascade.control("operator"))
        expected = each.served_mw(), each.loadings().max(axis=1)
        np.testing.assert_allclose(screen(state, epsilon), expected, atol=1e-7)
        episodes = each.branch(rng.integers(screen.actions, size=1))
    assert episodes.state(0).islands > 1


def test_a_flow_at_its_limit_trips():
    # Cutting the demand to 2/3 leaves exactly the limit on the one line.
    grid = Grid([0], [1], [0.3], [60], [90, 0], [0, 90])
    screen, state = screen_and_state(Problem(grid, [], noise=NoNoise()))
    assert screen(state, 0.0)[0][:4] == pytest.approx([0, 0, 30, 0])


def test_reactances_that_cancel_take_the_slow_path():
    ends = [0, 1, 0, 2, 0], [1, 2, 2, 3, 3]
    grid = Grid(*ends, [1, -1, 3, 1, 2], [70, 200, 50, 90, 30], [90, 0, 0, 0], [0, 20, 30, 40])
    problem = Problem(grid, [], noise=NoNoise())
    screen, state = screen_and_state(problem)
    start = reference.start(problem)
    expected = [reference.operator_step(problem, start, a, 0.0) for a in range(screen.actions)]
    assert screen(state, 0.0)[0] == pytest.approx([each.demand.sum() for each in expected])


def test_other_rules_are_refused(problem):
    with pytest.raises(ValueError, match="the paper's rules"):
        screen_and_state(problem.replace(relay=TimedRelay()))
