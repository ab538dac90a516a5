"""Telling when a loss comes from the termination, and not from the cascade or the control."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from cascade_env._engine import Episodes

MUCH_OF_LOSS, MUCH_OF_DEMAND = 1 / 3, 0.002
EXAMPLES = 100  # episodes in which the line to blame is looked for


class TerminationLoss(NamedTuple):
    """The load that the termination shed, reported where it is much of a policy's loss.

    The termination is the last step of an episode, which sheds load until no line is overloaded. A
    large loss there often means that the horizon ended before the cascade did.

    Attributes:
        share: The mean load that it shed, as a share of the original demand.
        line: The name of the line that most often caused the shedding.
        overloaded: Whether that line was over its limit. If not, it was within the noise of it.
    """

    share: float
    line: str
    overloaded: bool

    def __str__(self) -> str:
        start = f"The termination takes {self.share:.1%} of the demand, mostly for line {self.line}"
        if self.overloaded:
            return (
                f"{start}, which is still overloaded at the last step. The cascade has not ended: "
                "try a longer --horizon."
            )
        return (
            f"{start}, which ends within the noise's reach of its limit. A longer --horizon helps "
            "only if it trips."
        )


class TerminationTally:
    """Sums the termination's losses over batches of finished episodes."""

    def __init__(self) -> None:
        self._episodes, self._lost, self._taken = 0, 0.0, 0.0
        self._blamed = Counter[tuple[str, bool]]()

    def add(self, ended: Episodes) -> None:
        taken = ended.batch.ledgers["lost_to_termination"] / ended.cascade.model.demand
        self._episodes += ended.size
        self._lost += ended.size - float(ended.yields().sum())
        self._taken += float(taken.sum())
        for at in np.flatnonzero(taken > MUCH_OF_DEMAND)[: EXAMPLES - self._blamed.total()]:
            self._blamed[_line_to_blame(ended, at)] += 1

    def result(self) -> TerminationLoss | None:
        share = self._taken / self._episodes
        if share <= MUCH_OF_DEMAND or self._taken < MUCH_OF_LOSS * self._lost:
            return None
        return TerminationLoss(share, *self._blamed.most_common(1)[0][0])


def _line_to_blame(ended: Episodes, at: int) -> tuple[str, bool]:
    """The name of the most loaded line, and whether it was overloaded before the termination.

    Under the per-island termination, several lines tie, and the one in the largest island is taken.
    """
    state = ended.state(at)
    loading, island = state.loading, state.island[state.grid.from_bus]
    served = np.bincount(state.island, state.demand)
    line = int(np.argmax(served[island] * (loading >= loading.max() * (1 - 1e-9))))
    is_shared = ended.cascade.termination != "per_island"
    after = served.sum() if is_shared else served[island[line]]
    before = after + ended.batch.ledgers["lost_to_termination"][at]
    return str(state.grid.line_names[line]), bool(loading[line] * before >= after)


def summarise_losses(losses: dict[str, TerminationLoss | None]) -> list[str]:
    """Lines of text about the losses that are not None, each under its name."""
    found = {name: loss for name, loss in losses.items() if loss}
    rows = [
        f"  {name}: {loss.share:.1%} of the demand, mostly for line {loss.line}"
        + ", still overloaded" * loss.overloaded
        for name, loss in found.items()
    ]
    advice = "These lines end near their limits; a longer --horizon helps only if they trip."
    if any(loss.overloaded for loss in found.values()):
        advice = "Where a line is still overloaded the cascade goes on: try a longer --horizon."
    return ["", "The termination causes much of the loss of", *rows, advice] if found else []
