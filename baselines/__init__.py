"""Exact solvers, bounds, reacting controllers, and scoring a policy against them."""

from baselines._clairvoyant import clairvoyant_bound
from baselines._controllers import Controller, RandomController, SafeShedding
from baselines._evaluate import evaluate
from baselines._islands import IslandPlan, solve_per_island
from baselines._plan import Plan
from baselines._receding import RecedingHorizon
from baselines._saa import solve_deterministic, solve_saa
from baselines._statistics import Estimate, Score, interquartile_mean

__all__ = [
    "Controller",
    "Estimate",
    "IslandPlan",
    "Plan",
    "RandomController",
    "RecedingHorizon",
    "SafeShedding",
    "Score",
    "clairvoyant_bound",
    "evaluate",
    "interquartile_mean",
    "solve_deterministic",
    "solve_per_island",
    "solve_saa",
]
