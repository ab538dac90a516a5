"""The remedies of a risk study, against a dense linear program and the plain reference."""

import copy
import json

import numpy as np
import pytest
from scipy.optimize import linprog

from baselines import Remedy, WorstOutage
from baselines._risk import remedy as remedies
from baselines._risk.remedy import trace_and_remedy
from cascade_env import Grid, NoNoise, Problem, Ramping, TimedRelay
from tests import reference
from tests.baselines.external_grids import triangle, two_areas

pytestmark = pytest.mark.filterwarnings("ignore::cascade_env.GridWarning")
RULES = {"relay": TimedRelay(), "rebalancing": Ramping(0.2, 2)}


def study(grid, **rules):
    return Problem(grid, [], 16, NoNoise(), "none", **(RULES | rules))


def random_study(seed):
    """By turns with phase shifts, with the paper's rules, and with the outage of a generator."""
    rng = np.random.default_rng(seed)
    rules = RULES if seed % 4 else dict.fromkeys(RULES)
    problem = reference.random_problem(seed, 12, 18, **rules)
    grid = problem.grid.replace(limit=1.3 * problem.grid.limit + 3)
    if seed % 2:
        grid = grid.replace(phase_shift=rng.normal(0, 3, 18) * (rng.random(18) < 0.2))
    outage = problem.outage if seed % 3 else (f"gen:{rng.choice(np.flatnonzero(grid.supply))}",)
    return study(grid, **rules), outage


def ramp_room(problem, state):
    if not (rule := problem.rebalancing):
        return np.zeros(len(state.supply))
    ramp = np.maximum(rule.least, rule.share * state.max_supply)
    return np.minimum(ramp, state.max_supply - state.supply).clip(0)


def least_shed_and_moved(problem, state):
    """Two programs in turn, on the dense PTDF and with every limit. None if there is no way."""
    grid, eye = problem.grid, np.eye(problem.grid.n_buses)
    incidence = eye[grid.from_bus] - eye[grid.to_bus]
    weighted = incidence * (state.live / grid.reactance)[:, None]
    moves = np.hstack((eye, -eye, eye))  # shed, turn down, turn up
    flows = weighted @ np.linalg.pinv(incidence.T @ weighted, 1e-12) @ moves
    limit = np.minimum(grid.limit, 1e9)
    rows, most = np.vstack((flows, -flows)), np.append(limit - state.flow, limit + state.flow)
    balance = np.array([moves[buses].sum(axis=0) for buses in state.islands])
    sizes = np.concatenate((state.demand, state.supply, ramp_room(problem, state)))
    rest = balance, np.zeros(len(balance)), np.column_stack((0 * sizes, sizes))
    shed = np.repeat([1, 0, 0], grid.n_buses)
    if not (first := linprog(shed, rows, most, *rest)).success:
        return None
    rows, most = np.vstack((rows, shed)), np.append(most, first.fun + 1e-9)
    return first.fun, linprog(np.ones(len(shed)), rows, most, *rest).fun


def played(problem, state):
    """The MW lost and the number of trips, with no further control."""
    lines = state.live.sum()
    for _ in range(problem.horizon - 1):
        if (abs(state.flow) >= problem.grid.limit).any():
            state = reference.step(problem, state, 1.0, 0.0)
    return problem.grid.demand.sum() - state.demand.sum(), lines - state.live.sum()


def test_remedies_equal_an_independent_program_and_do_what_they_claim():
    seen = dict.fromkeys(("nothing", "raises", "sheds", "shifts", "generator"), 0)
    for seed in range(36):
        base, outage = random_study(seed)
        problem, worst = base.replace(outage=outage), trace_and_remedy(base, outage)
        remedy, state = worst.remedy, reference.start(problem)
        assert worst.after_outage.flow == pytest.approx(state.flow, abs=1e-6)
        assert (remedy.supply_raised_mw <= ramp_room(problem, state) + 1e-6).all()
        remedied = state._replace(
            supply=(state.supply - remedy.supply_cut_mw + remedy.supply_raised_mw).clip(0),
            demand=(state.demand - remedy.demand_shed_mw).clip(0),
        )
        assert played(problem, remedied) == pytest.approx((remedy.lost_mw, remedy.trips), abs=1e-4)
        assert remedy.lost_mw <= worst.events.lost_mw
        if (best := least_shed_and_moved(problem, state)) is None:
            continue
        least_lost = min(worst.events.cut_off_mw + best[0], worst.events.lost_mw)
        assert remedy.lost_mw == pytest.approx(least_lost, abs=0.01)
        seen["nothing"] += remedy.does_nothing and best[0] > 0
        if not remedy.does_nothing:
            moved = remedy.demand_shed_mw + remedy.supply_cut_mw + remedy.supply_raised_mw
            assert (moved.sum(), remedy.trips) == (pytest.approx(best[1], abs=0.02), 0)
            seen["raises"] += remedy.supply_raised_mw.any()
            seen["sheds"] += remedy.demand_shed_mw.any()
            seen["shifts"] += base.grid.phase_shift.any()
            seen["generator"] += isinstance(outage[0], str)
    assert all(seen.values()), seen


def three_circuits(**changes):
    """With a large circuit out, the small one trips, and the other large one carries it all."""
    return Grid([0] * 3, [1] * 3, [0.1] * 3, [200, 200, 50], [120, 0], [0, 120], **changes)


def test_it_does_nothing_where_a_trip_costs_less_than_preventing_it():
    worst = trace_and_remedy(study(three_circuits()), ("0-1-1",))
    assert (worst.remedy.does_nothing, worst.remedy.trips, worst.remedy.lost_mw) == (True, 1, 0)
    assert json.loads(json.dumps(worst.to_dict()))["remedy"] == {
        "demand_shed_mw": [],
        "supply_cut_mw": [],
        "supply_raised_mw": [],
        "does_nothing": True,
        "trips": 1,
        "lost_mw": 0,
    }


def test_it_saves_a_line_if_that_costs_no_load():
    remedy = trace_and_remedy(study(three_circuits(max_supply=[120, 150])), ("0-1-1",)).remedy
    assert (remedy.does_nothing, remedy.trips, remedy.lost_mw) == (False, 0, pytest.approx(0))
    assert remedy.supply_raised_mw == pytest.approx([0, 20], abs=1e-3)
    assert remedy.supply_cut_mw == pytest.approx([20, 0], abs=1e-3)


def test_it_gives_up_on_a_line_that_a_phase_shift_alone_overloads():
    """A shift drives 100 MW round the two lines 0-1. The load of bus 2 can still be saved."""
    grid = Grid(
        [0, 0, 0, 0], [1, 1, 2, 2], [0.1] * 4, [50, 500, 80, 80], [110, 0, 0], [0, 10, 100],
        phase_shift=[20, 0, 0, 0],
    )  # fmt: skip
    worst = trace_and_remedy(study(grid), ("0-2-1",))
    assert worst.events.lost_mw >= 100
    assert (worst.remedy.trips, worst.remedy.lost_mw) == (1, pytest.approx(20, abs=1e-3))


@pytest.mark.parametrize(
    ("most", "outage", "rules", "raised", "lost"),
    [
        (np.nan, (), {}, 40, 0),
        (25, (), {}, 25, 15),
        (np.nan, ("neighbour",), {}, 0, 40),
        (np.nan, (), {"rebalancing": None}, 0, 40),
    ],
)
def test_an_external_grid_picks_up_while_it_can(most, outage, rules, raised, lost):
    base = study(two_areas(plant=100, loads=(0, 100), most=most), **rules)
    remedy = trace_and_remedy(base, ("1-2-1", *outage), customers_only=True).remedy
    found = remedy.supply_raised_mw[1], remedy.demand_shed_mw[1], remedy.lost_mw
    assert found == pytest.approx((raised, lost, lost), abs=1e-3)


@pytest.mark.parametrize(("customers_only", "lost"), [(True, 10), (False, 40)])
def test_a_pump_is_shed_before_the_customers_at_its_bus(customers_only, lost):
    base = study(two_areas(plant=100, loads=(0, 70), pump=30, most=0))
    remedy = trace_and_remedy(base, ("1-2-1",), customers_only).remedy
    assert (remedy.demand_shed_mw[1], remedy.lost_mw) == pytest.approx((40, lost), abs=1e-3)


def test_an_export_that_is_cut_loses_no_customers_load():
    base = study(two_areas(plant=100, loads=(0, 90)))
    remedy = trace_and_remedy(base, ("1-2-1",), customers_only=True).remedy
    found = remedy.demand_shed_mw[1], remedy.supply_raised_mw[1], remedy.lost_mw
    assert found == pytest.approx((10, 30, 0), abs=1e-3)


@pytest.mark.parametrize(("least", "exported", "shed"), [(np.nan, 20, 0), (-10, 10, 10)])
def test_an_export_may_rise_to_relieve_a_line(least, exported, shed):
    """After the outage, the weak line 2-3 carries 30 MW. Each MW that is exported at bus 2 lowers
    that by a third of a MW, and so does each MW that is shed at bus 3."""
    grid = triangle(least)
    remedy = trace_and_remedy(study(grid), ("1-3-2",), customers_only=True).remedy
    found = remedy.supply_cut_mw[1], remedy.demand_shed_mw[2], remedy.lost_mw
    assert found == pytest.approx((exported, shed, shed), abs=1e-3)


def test_a_program_that_runs_out_of_time_gives_no_remedy(monkeypatch):
    monkeypatch.setattr(remedies, "REMEDY_SECONDS", 0)
    worst = trace_and_remedy(study(three_circuits()), ("0-1-1",))
    assert (worst.remedy, worst.to_dict()["remedy"], len(worst.events.lines)) == (None, None, 1)


def test_objects_without_the_newer_fields_still_work():
    events = trace_and_remedy(study(three_circuits()), ("0-1-1",)).events
    made = WorstOutage(("0-1-1",), events, Remedy(np.array([0, 20.0]), np.array([20.0, 0]), 0, 20))
    stored = copy.deepcopy(made)
    del vars(stored)["after_outage"], vars(stored.remedy)["supply_raised_mw"]
    for worst in (made, copy.deepcopy(stored)):
        assert (worst.after_outage, worst.remedy.supply_raised_mw.tolist()) == (None, [0, 0])
        assert worst.to_dict()["remedy"]["demand_shed_mw"] == [{"bus": 1, "mw": 20}]
