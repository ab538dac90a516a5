"""The public way to train a general agent. It imports torch only when called."""

from collections.abc import Iterable
from typing import Any

from agents._extra import require_train_extra
from agents._general.policy import GeneralPolicy
from agents._training_grids import training_grids, training_record
from cascade_env._support import whole_number

# None of these is, or contains, one of the suite's unseen grids. case118 has double weight.
GRIDS = (
    "case14",
    "case30",
    "case60nordic",
    "case89pegase",
    "case118",
    "case118",
    "case_ACTIVSg200",
    "case_ACTIVSg500",
    "case1888rte",
)
ROUNDS = 400


def train_general(
    grids: Iterable[Any] | None = None,
    seed: int = 0,
    rounds: int = ROUNDS,
    *,
    progress: bool = True,
) -> GeneralPolicy:
    """Train one agent on the training outages of several grids, by fitted value iteration.

    It needs the `train` extra.

    Args:
        grids: Each is a `Grid`, or anything that `load_grid` takes. By default those of the shipped
            agent, which need the `cases` extra.
        seed: Seeds the network and the choice of states.
        rounds: The number of rounds. Each one learns from about 400 new states of each grid.
        progress: Whether to show a progress bar on standard error.

    Example:
        >>> from agents import train_general
        >>> agent = train_general(["case14", "case30"], rounds=20)  # doctest: +SKIP
        >>> agent.save("general.npz")  # doctest: +SKIP
    """
    require_train_extra()
    seed, rounds = whole_number("the seed", seed, 0), whole_number("rounds", rounds, 1)
    loaded = training_grids(grids, GRIDS)

    from agents._general.training import fit

    record = training_record(loaded, seed=seed, rounds=rounds)
    return GeneralPolicy(fit(loaded, seed, rounds, progress), record)
