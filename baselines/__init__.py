"""Exact solvers, bounds, reacting controllers, and scoring a policy against them."""

from baselines._clairvoyant import clairvoyant_bound
from baselines._controllers import Controller, RandomController, SafeShedding
from baselines._curve import YieldCurve, yield_curve
from baselines._evaluate import evaluate
from baselines._islands import IslandPlan, solve_per_island
from baselines._optimum import OptimumEstimate, choose_samples, estimate_optimum
from baselines._plan import Plan
from baselines._receding import RecedingHorizon
from baselines._saa import solve_deterministic, solve_saa
from baselines._shedding_lp import LeastShedding
from baselines._statistics import Estimate, Score, interquartile_mean
from baselines._study.outage import OutageResult
from baselines._study.run import Study, n_minus_k, run_study

__all__ = [
    "Controller",
    "Estimate",
    "IslandPlan",
    "LeastShedding",
    "OptimumEstimate",
    "OutageResult",
    "Plan",
    "RandomController",
    "RecedingHorizon",
    "SafeShedding",
    "Score",
    "Study",
    "YieldCurve",
    "choose_samples",
    "clairvoyant_bound",
    "estimate_optimum",
    "evaluate",
    "interquartile_mean",
    "n_minus_k",
    "run_study",
    "solve_deterministic",
    "solve_per_island",
    "solve_saa",
    "yield_curve",
]
