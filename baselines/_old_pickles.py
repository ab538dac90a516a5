"""Loading the pickles of earlier releases: where their classes are now, and what they lack."""

import numpy as np

from baselines._risk.ac.findings import FINDING
from baselines._risk.ac.results import AcResults
from baselines._risk.remedy import Remedy
from baselines._solvers.plan import Plan, is_ac
from baselines._studies.plans.result import Study
from cascade_env._support import after_unpickling, keep_loadable

_HELD_PUBLIC_CLASSES = [
    "_clairvoyant",
    "_curve",
    "_evaluate",
    "_islands",
    "_optimum",
    "_plan",
    "_receding",
    "_saa",
    "_shedding_lp",
    "_statistics",
    "_study",
    "_study.outage",
    "_study.run",
]
_MOVED = {
    "_studies.risk.ac.results": "_risk.ac.results",
    "_studies.risk.ac.voltages": "_risk.ac.voltages",
    "_studies.risk.envelope": "_risk.envelope",
    "_studies.risk.labels": "_risk.labels",
    "_studies.risk.outages": "_risk.outages",
    "_studies.risk.series": "_risk.series",
}
keep_loadable(
    {f"baselines.{old}": "baselines" for old in _HELD_PUBLIC_CLASSES}
    | {f"baselines.{old}": f"baselines.{new}" for old, new in _MOVED.items()}
)


@after_unpickling(Study)
def _complete_study(study: Study) -> None:
    vars(study).setdefault(
        "has_old_collapse_rule", bool(study.problem and study.problem.grid.flow == "ac")
    )
    vars(study).update(vars(Study([], {}, 0)) | vars(study))  # that of 0.1.0 has three fields


@after_unpickling(Plan)
def _complete_plan(plan: Plan) -> None:
    vars(plan).setdefault("has_old_collapse_rule", is_ac(plan.made_for))


@after_unpickling(AcResults)
def _complete_ac_results(results: AcResults) -> None:
    if "has_old_rule" in (state := vars(results)):
        return
    results.has_old_rule = results.is_after_shedding = True
    for name in state.keys() & {"_findings", "violating", "disagreeing"}:
        stored, state[name] = state[name], np.zeros(len(state[name]), FINDING)
        state[name][list(stored.dtype.names)] = stored


@after_unpickling(Remedy)
def _complete_remedy(remedy: Remedy) -> None:
    vars(remedy).update(vars(Remedy(**vars(remedy))))
