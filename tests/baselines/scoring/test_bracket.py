import numpy as np
import pytest

from baselines import Plan, bracket_optimum, solve_optimal
from baselines._scoring import bracket
from baselines._search import sampled_trees
from baselines._search.bellman import ALL_ACTIONS, BellmanSolver
from baselines._search.nodes import first_node
from cascade_env import Grid, Problem, TwoPointNoise, UniformNoise

NEVER = np.zeros(1, bool)


class Coin:
    """Two-point noise that the solvers do not know to be so."""

    bound = 0.25

    def __init__(self, steps=None):
        self.steps = steps

    def sample(self, rng, shape):
        return self.bound * (rng.random((self.steps or shape[0], shape[1])) < 0.5) * np.ones(shape)


def spokes(noise, horizon=3):
    """Seven loads on lines of their own near their limits, so that the best moves risk many."""
    loads = np.array([30, 12, 11, 9, 7, 5, 3.0])
    limits = loads * np.array([1.3, 1.01, 1.02, 1.03, 1.04, 1.05, 1.06])
    loads[0], limits[0] = 150, 195
    grid = Grid([0] * 7, range(1, 8), [1] * 7, limits, [loads.sum()] + [0] * 7, [0, *loads])
    return Problem(grid, [], horizon, noise, "none")


@pytest.fixture
def few_trees(monkeypatch):
    """As if the time had allowed only a poor policy, and the fewest and smallest trees."""
    monkeypatch.setattr(bracket, "EXACT_SHARE", 0)
    monkeypatch.setattr(bracket, "SAMPLES", (3,))
    monkeypatch.setattr(bracket, "usual_episodes", lambda problem: 200)
    monkeypatch.setattr(sampled_trees, "MOST_DRAWS", 4)
    monkeypatch.setattr(sampled_trees, "POOL", 16)
    monkeypatch.setattr(sampled_trees, "MOST_TREES", sampled_trees.LEAST_TREES)


def test_what_can_be_solved_is_proven(problem):
    found = bracket_optimum(problem)
    assert (found.optimal, found.proven, found.trees) == (True, True, 0)
    assert found.interval == pytest.approx((0.7393026, 0.7393030), abs=1e-7)
    assert "73.930%, proven" in str(found)


@pytest.mark.long
@pytest.mark.parametrize(
    ("model", "law"),
    [
        (TwoPointNoise(0.25), TwoPointNoise(0.25)),
        (TwoPointNoise(0.25, 0.1), TwoPointNoise(0.25, 0.1)),
        (Coin(), TwoPointNoise(0.25)),
    ],
)
def test_the_interval_covers_the_true_optimum(model, law, few_trees):
    problem, truth = spokes(model), solve_optimal(spokes(law)).value
    found = [bracket_optimum(problem, 600, seed) for seed in range(60)]
    low, high = np.array([each.interval for each in found]).T
    assert np.mean((low <= truth) & (truth <= high)) >= 0.95
    assert np.median(high - low) < 0.2
    assert np.mean([each.trees == 6 and not each.proven for each in found]) > 0.5


@pytest.mark.parametrize("chance", [0.5, 0.2])
@pytest.mark.parametrize("draws", [2, 4, 16])
def test_a_sampled_move_is_right_on_average(draws, chance):
    cascade = spokes(TwoPointNoise(0.25, chance), horizon=2)._cascade
    tree, loads = BellmanSolver(cascade, draws), cascade.grid.demand
    found = [
        tree.solve(first_node(cascade, key), ALL_ACTIONS, NEVER, keeps_scale=True)[0]
        for key in range(400)
    ]
    error = np.std(found) / 20
    assert np.mean(found) == pytest.approx(
        1 - chance * loads[2:].sum() / loads.sum(), abs=3 * error + 1e-12
    )
    assert (error < 1e-12) == (chance == 0.5)  # each line then trips in exactly half of the draws


def test_other_noise_is_estimated_and_says_so(few_trees):
    found = bracket_optimum(Problem(horizon=3, noise=UniformNoise()), 600)
    assert isinstance(found.policy, Plan)
    assert found.lower.interval[0] < found.lower.mean < found.upper.mean < found.interval[1] < 0.65
    assert "Estimated" in str(found)
    assert [found.to_dict()[side]["proven"] for side in ("lower", "upper")] == [False, False]


def test_with_no_time_there_is_no_upper_figure(problem):
    found = bracket_optimum(problem, 0)
    assert found.upper is found.to_dict()["upper"] is None
    assert "no upper bound" in str(found)


def test_mistakes_are_refused(problem):
    with pytest.raises(ValueError, match="independent from step to step"):
        bracket_optimum(spokes(Coin(steps=1)))
    with pytest.raises(ValueError, match="needs a time limit"):
        bracket_optimum(problem, None)
