"""Exact solvers, bounds, reacting controllers, and scoring a policy against them."""

from baselines import _old_pickles  # noqa: F401
from baselines._controllers.beam import BeamSearch
from baselines._controllers.optimal import OptimalPolicy, solve_optimal
from baselines._controllers.optimal_operator import OptimalOperator
from baselines._controllers.receding import RecedingHorizon
from baselines._controllers.shedding_lp import LeastShedding, Redispatch
from baselines._controllers.simple import Controller, RandomController, SafeShedding
from baselines._risk.caveats import Caveat
from baselines._risk.remedy import Remedy, WorstOutage
from baselines._risk.result import LineRoles, Risk
from baselines._risk.run import assess_risk
from baselines._risk.scenarios import Scenarios
from baselines._scoring.bracket import Bracket, bracket_optimum
from baselines._scoring.catalogue import BASELINE_NAMES, make_baseline
from baselines._scoring.comparison import compare, usual_episodes
from baselines._scoring.episode import Episode, play_episode
from baselines._scoring.evaluate import evaluate
from baselines._scoring.regret import Regret, measure_regret
from baselines._scoring.sample_size import OptimumEstimate, choose_samples, estimate_optimum
from baselines._scoring.statistics import Estimate, Score, interquartile_mean
from baselines._scoring.table import Comparison
from baselines._scoring.termination import TerminationLoss
from baselines._scoring.wrapping.wrapped import Wrapped
from baselines._solvers.clairvoyant import clairvoyant_bound
from baselines._solvers.curve import YieldCurve, yield_curve
from baselines._solvers.islands import IslandPlan, solve_per_island
from baselines._solvers.plan import Plan
from baselines._solvers.saa import solve_deterministic, solve_saa
from baselines._studies.paper.reproduce import Reproduction, reproduce_paper
from baselines._studies.plans.outage import OutageResult
from baselines._studies.plans.result import Study
from baselines._studies.plans.run import n_minus_k, run_study
from baselines._studies.suite.operator_score import OperatorSuiteScore
from baselines._studies.suite.problems import SuiteProblem, suite_problems
from baselines._studies.suite.result import SuiteScore
from baselines._studies.suite.score import score_suite
from cascade_env import _support

__all__ = [
    "BASELINE_NAMES",
    "BeamSearch",
    "Bracket",
    "Caveat",
    "Comparison",
    "Controller",
    "Episode",
    "Estimate",
    "IslandPlan",
    "LeastShedding",
    "LineRoles",
    "OperatorSuiteScore",
    "OptimalOperator",
    "OptimalPolicy",
    "OptimumEstimate",
    "OutageResult",
    "Plan",
    "RandomController",
    "RecedingHorizon",
    "Redispatch",
    "Regret",
    "Remedy",
    "Reproduction",
    "Risk",
    "SafeShedding",
    "Scenarios",
    "Score",
    "Study",
    "SuiteProblem",
    "SuiteScore",
    "TerminationLoss",
    "WorstOutage",
    "Wrapped",
    "YieldCurve",
    "assess_risk",
    "bracket_optimum",
    "choose_samples",
    "clairvoyant_bound",
    "compare",
    "estimate_optimum",
    "evaluate",
    "interquartile_mean",
    "make_baseline",
    "measure_regret",
    "n_minus_k",
    "play_episode",
    "reproduce_paper",
    "run_study",
    "score_suite",
    "solve_deterministic",
    "solve_optimal",
    "solve_per_island",
    "solve_saa",
    "suite_problems",
    "usual_episodes",
    "yield_curve",
]

_support.publish(__name__, __all__)
