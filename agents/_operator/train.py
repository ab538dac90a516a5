"""The public way to train an operator's agent. It imports torch only when called."""

from collections.abc import Iterable
from typing import Any

from agents._extra import require_train_extra
from agents._operator.policy import OperatorPolicy
from agents._training_grids import training_grids, training_record
from cascade_env._support import whole_number

# None of these is, or contains, one of the suite's unseen grids. case118 has triple weight.
GRIDS = (
    "case30",
    "case60nordic",
    "case89pegase",
    *["case118"] * 3,
    "case_ACTIVSg200",
    "case_ACTIVSg500",
    "case1888rte",
)
UPDATES = 40_000


def train_operator(
    grids: Iterable[Any] | None = None,
    seed: int = 0,
    updates: int = UPDATES,
    *,
    progress: bool = True,
) -> OperatorPolicy:
    """Train one agent for the operator's task on several grids, by expert iteration.

    It trains mostly on random connected pieces of the grids, and never on an outage of their
    validation or test splits. It needs the `train` extra.

    Args:
        grids: Each is a `Grid`, or anything that `load_grid` takes. By default those of the shipped
            agent, which need the `cases` extra. Their phase shifts are left out.
        seed: Seeds the networks and the choice of states.
        updates: The number of gradient steps. Each one learns from 32 new states.
        progress: Whether to show a progress bar on standard error.

    Example:
        >>> from agents import train_operator
        >>> agent = train_operator(["case30", "case118"], updates=500)  # doctest: +SKIP
        >>> agent.save("operator.npz")  # doctest: +SKIP
    """
    require_train_extra()
    seed, updates = whole_number("the seed", seed, 0), whole_number("updates", updates, 1)
    loaded = training_grids(grids, GRIDS)

    from agents._operator.training import fit

    record = training_record(loaded, seed=seed, updates=updates)
    return OperatorPolicy(fit(loaded, seed, updates, progress), record)
