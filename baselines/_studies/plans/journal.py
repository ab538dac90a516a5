"""A study's journal: a row for each outage."""

import math
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from baselines._scoring.evaluate import evaluate
from baselines._scoring.termination import TerminationLoss
from baselines._studies.journal import Journal
from baselines._studies.plans.outage import Method, OutageResult
from cascade_env import Problem
from cascade_env._engine import elements_of, names_of
from cascade_env._support import Outage, outage_text, same_projections

# Version 2 adds the terminations' losses, the new rules, and what identifies a user's noise.
# Version 3 adds outages of other elements than lines, each with a fingerprint of its effects.
FORMAT, VERSION = "cascade-env study", 3
COLLAPSE_RULE = 2  # in each row with AC flows. The rows of release 0.3.0 name none.
RESCORED = 5  # outages, to recognise a user's noise in version 1


class PlanJournal:
    def __init__(self, folder: Path, base: Problem, method: Method) -> None:
        described = base.describe()
        header = {"format": FORMAT, "version": VERSION, "problem": described} | method._asdict()
        self._journal = Journal(folder, header)
        self._grid = base.grid
        self.results: dict[Outage, OutageResult] = {}
        self._stored_effects: dict[Outage, list[float]] = {}
        self._mark = {"collapse_rule": COLLAPSE_RULE} if base.grid.flow == "ac" else {}
        self._of_old_rule: set[Outage] = set()
        for result, effects, rule in self._journal.rows(_parsed):
            self.results[result.outage] = result
            if rule == self._mark.get("collapse_rule"):
                self._of_old_rule.discard(result.outage)
            else:
                self._of_old_rule.add(result.outage)
            if effects:
                self._stored_effects[result.outage] = effects
        if self._journal.stored["problem"]["noise"].keys() != described["noise"].keys():
            self._require_same_scores(base, method)

    def add(self, result: OutageResult) -> None:
        effects = self._effects(result.outage)
        self._journal.add(asdict(result) | self._mark | ({"effects": effects} if effects else {}))
        self.results[result.outage] = result

    def keep_one_rule(self, outages: list[Outage]) -> tuple[bool, int]:
        """Set aside the results of the old rule for voltage collapse, unless they are all there is.

        Returns whether they were kept, and for how many of the outages they were not.
        """
        if self._of_old_rule.issuperset(outages):
            return True, 0
        for outage in self._of_old_rule:
            del self.results[outage]
        return False, len(self._of_old_rule.intersection(outages))

    def missing(self, outages: Iterable[Outage]) -> list[Outage]:
        """Those without a result. Raise if a result is for other equipment of the same name.

        Two grids can have the same sums at each bus, and yet different generators behind them.
        """
        left = []
        for outage in outages:
            if outage not in self.results:
                left.append(outage)
            elif not same_projections(self._stored_effects.get(outage, []), self._effects(outage)):
                raise ValueError(
                    f"the study in {self._journal.path.parent} was made for a grid with other "
                    f"equipment, on which {outage_text(outage)} is another outage; use that grid "
                    "or another folder"
                )
        return left

    def _effects(self, outage: Outage) -> list[float]:
        """Empty for an outage of lines, as the grid's own fingerprint covers those."""
        if not any(isinstance(element, str) for element in outage):
            return []
        return elements_of(self._grid).fingerprint(names_of(self._grid).outage(outage))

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


def _parsed(row: dict[str, Any]) -> tuple[OutageResult, list[float], int | None]:
    effects, rule = list(map(float, row.pop("effects", []))), row.pop("collapse_rule", None)
    fields = {key: _frozen(value) for key, value in row.items()}
    losses: dict[str, Any] = {
        key: TerminationLoss(*value)
        for key, value in fields.items()
        if key.endswith("termination") and value
    }
    return OutageResult(**fields | losses), effects, rule


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
