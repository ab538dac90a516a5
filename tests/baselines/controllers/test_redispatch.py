import gymnasium as gym
import numpy as np
import pytest
from scipy.optimize import linprog

from baselines import LeastShedding, Redispatch, evaluate, play_episode
from baselines._controllers import deadline
from cascade_env import NoNoise, Problem, Ramping, TimedRelay, load_grid
from tests import reference

pytestmark = pytest.mark.filterwarnings("ignore::cascade_env.GridWarning")


@pytest.mark.parametrize(
    ("case", "limits", "outage", "percent"),
    [
        ("case118", "margin", "4-5", 97.320),
        ("case2383wp", "margin", "138-67", 92.365),
        ("case_ACTIVSg2000", "auto", "3077-3131", 99.947),
    ],
)
def test_values_from_an_independent_implementation(case, limits, outage, percent):
    problem = Problem(load_grid(case, limits), outage)
    score = evaluate(Redispatch(problem), problem, 5)
    assert 100 * score.yields == pytest.approx(percent, abs=6e-4)
    assert not score.picks_lambda


def whole_program(problem, state, share, free_supply):
    """The MW kept by one dense program with every line in it."""
    grid, each = problem.grid, np.eye(problem.grid.n_buses)
    incidence = (each[grid.from_bus] - each[grid.to_bus]) * state.live[:, None]
    per_angle = incidence / grid.reactance[:, None]
    members = np.array([each[buses].sum(axis=0) for buses in state.islands])
    supplies = (each if free_supply else members.T) * state.supply[:, None]
    injections = np.hstack((-each * state.demand, supplies))
    flows = per_angle @ np.linalg.pinv(incidence.T @ per_angle) @ injections
    return -linprog(
        np.minimum(injections, 0).sum(axis=0),
        np.vstack((flows, -flows)),
        np.tile(np.minimum(share * grid.limit, 1e9), 2),
        members @ injections,
        np.zeros(len(members)),
        (0, 1),
    ).fun


@pytest.mark.parametrize("kind", [Redispatch, LeastShedding])
def test_adding_lines_as_needed_changes_nothing(kind, monkeypatch):
    monkeypatch.setattr("cascade_env._dispatch.injections.LINES_PER_ROUND", 1)
    for seed in range(25):
        problem = reference.random_problem(seed, 14, 19, seed % 3 == 0, noise=NoNoise(), horizon=2)
        kept = whole_program(problem, reference.start(problem), 0.8, kind is Redispatch)
        last = play_episode(kind(problem, 0.8), problem).states[-1]
        assert last.served_mw == pytest.approx(kept, rel=1e-5)
        assert last.loading.max() <= 0.8


def test_it_plays_in_the_envs_as_float32(problem):
    envs = gym.make_vec("CascadeControlDispatch-v0", 3, relay=TimedRelay(), rebalancing=Ramping())
    policy = Redispatch(envs.problem)
    envs.reset(seed=0)
    for _ in range(4):
        _, rewards, _, _, info = envs.step(np.float32([policy.act(each) for each in envs.states]))
        assert not info["tripped"].any()
    assert rewards == pytest.approx(0.9732, abs=1e-4)


def test_an_episode_says_what_was_done_at_each_bus(problem):
    episode = play_episode(Redispatch(problem), problem)
    before, after = episode.states[:2]
    assert episode.demand_shed_mw[0] == pytest.approx(before.demand - after.demand, abs=1e-5)
    assert episode.supply_cut_mw[0] == pytest.approx(before.supply - after.supply, abs=1e-5)
    most = episode.to_dict()["steps"][1]["supply_cut_mw"][0]
    assert f"supply cut:  bus {most['bus']} {most['mw']:.1f} MW" in str(episode)
    assert str(episode).count("demand shed") == 1


def test_the_solver_is_told_the_time_limit(problem, monkeypatch):
    import highspy

    limits, run = [], highspy.Highs.run
    monkeypatch.setattr(deadline, "time", type("Clock", (), {"monotonic": lambda: 0.0}))
    monkeypatch.setattr(
        highspy.Highs, "run", lambda self: limits.append(self.getOptions().time_limit) or run(self)
    )
    evaluate(Redispatch(problem), problem, 1, time_limit=700)
    assert limits[0] == pytest.approx(700, abs=5)
    with pytest.raises(TimeoutError, match="time limit"):  # by the solver's own clock
        evaluate(Redispatch(problem), problem, 1, time_limit=1e-12)
