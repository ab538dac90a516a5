"""The public way to train a general agent. It imports torch only when called."""

import warnings
from collections.abc import Iterable
from typing import Any

from agents._extra import require_train_extra
from agents._general.policy import GeneralPolicy
from cascade_env import Grid, GridWarning, Problem, load_grid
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
    if isinstance(grids, str | Grid):
        raise ValueError("grids is a list")
    loaded = _usual_grids() if grids is None else [load_grid(each) for each in grids]
    if not loaded:
        raise ValueError("grids is empty")

    from agents._general.training import fit

    settings = {"grids": [grid.name for grid in loaded], "seed": seed, "rounds": rounds}
    # A name does not tell the order of the lines, which decides the splits.
    settings["fingerprints"] = [Problem(grid, []).describe()["grid"] for grid in loaded]
    return GeneralPolicy(fit(loaded, seed, rounds, progress), settings)


def _usual_grids() -> list[Grid]:
    with warnings.catch_warnings(action="ignore", category=GridWarning):
        by_name = {name: load_grid(name, limits="margin", dispatch="file") for name in set(GRIDS)}
    return [by_name[name] for name in GRIDS]
