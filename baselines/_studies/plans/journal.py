"""A study's journal: a row for each outage."""

import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

from baselines._scoring.evaluate import evaluate
from baselines._scoring.termination import TerminationLoss
from baselines._studies.journal import Journal
from baselines._studies.plans.outage import Method, OutageResult
from cascade_env import Problem

# Version 2 adds the terminations' losses, the new rules, and what identifies a user's noise.
FORMAT, VERSION = "cascade-env study", 2
RESCORED = 5  # outages, to recognise a user's noise in version 1


class PlanJournal:
    def __init__(self, folder: Path, base: Problem, method: Method) -> None:
        described = base.describe()
        header = {"format": FORMAT, "version": VERSION, "problem": described} | method._asdict()
        self._journal = Journal(folder, header)
        self.results = {result.outage: result for result in self._journal.rows(_parsed)}
        if self._journal.stored["problem"]["noise"].keys() != described["noise"].keys():
            self._require_same_scores(base, method)

    def add(self, result: OutageResult) -> None:
        self._journal.add(asdict(result))
        self.results[result.outage] = result

    def _require_same_scores(self, base: Problem, method: Method) -> None:
        for result in sorted(self.results.values(), key=lambda each: each.saa)[:RESCORED]:
            problem, none = base.replace(outage=result.outage), [1] * len(result.lambdas)
            for plan, stored in ((result.lambdas, result.saa), (none, result.uncontrolled)):
                if not math.isclose(
                    evaluate(plan, problem, method.episodes, method.seed).mean, stored
                ):
                    raise ValueError(
                        f"the study in {self._journal.path.parent} was made for noise with other "
                        "parameters; use its settings or another folder"
                    )


def _parsed(row: dict[str, Any]) -> OutageResult:
    fields = {key: _frozen(value) for key, value in row.items()}
    losses: dict[str, Any] = {
        key: TerminationLoss(*value)
        for key, value in fields.items()
        if key.endswith("termination") and value
    }
    return OutageResult(**fields | losses)


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
