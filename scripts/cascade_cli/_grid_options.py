"""The options that load a grid."""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

if TYPE_CHECKING:
    from cascade_env import Grid

Dispatch = Annotated[
    str,
    Option(
        help="The generators' outputs before any outage: file (the case's own), or auto (the "
        "case's own, but raised or lowered if they overload a line)."
    ),
]
DcLines = Annotated[
    str,
    Option(
        help="How HVDC lines are treated: fixed (each carries its set power) or ignore (they "
        "are left out)."
    ),
]
SLACK_HELP = (
    "With DC flows, where the case's surplus, such as its losses, would turn a slack generator "
    "into a load: absorbing (it does) or sharing (all generators give the surplus up, in "
    "proportion to their output)."
)
AT_RATING_HELP = (
    "How a line is judged whose flow equals its normal rating before any outage, as in an optimal "
    "dispatch: overloaded or allowed."
)


def grid_options(
    grid: Annotated[
        str,
        Option(
            help="The name of a case, or a file or folder in one of these formats: MATPOWER, "
            "PSS/E, pandapower, PyPSA, CGMES, UCTE, XIIDM or CSV. FILE.mat:NAME picks one "
            "case from a file that holds several."
        ),
    ] = "case118",
    limits: Annotated[
        str,
        Option(
            help="Where line limits come from: rated (the case's normal ratings), emergency (the "
            "highest ratings that it allows for at least 15 minutes), margin (1.2 times the "
            "flow in the intact grid, plus 1 MW), or auto (rated, unless no line has a "
            "rating)."
        ),
    ] = "auto",
    dispatch: Dispatch = "auto",
    dc_lines: DcLines = "fixed",
    snapshot: Annotated[
        str | None,
        Option(
            help="The snapshot to load from a PyPSA network, by label or position. [default: the "
            "first]"
        ),
    ] = None,
    phase_shifts: Annotated[
        str,
        Option(
            help="How phase-shifting transformers are treated: fixed (each holds its angle) or "
            "ignore (the angles are left out)."
        ),
    ] = "ignore",
    circuits: Annotated[
        str,
        Option(
            help="How a branch that stands for several parallel circuits is treated: split (the "
            "circuits can fail one at a time) or merged (it is one line)."
        ),
    ] = "merged",
    external_grids: Annotated[
        str,
        Option(
            help="How external grids are treated: balancing (with --rebalancing ramping, they take "
            "up their island's imbalance first) or fixed (like any generator)."
        ),
    ] = "fixed",
    flow: Annotated[
        str,
        Option(
            help="The power flow: dc, or ac (with voltages, losses, reactive limits and load "
            "shedding for low voltage)."
        ),
    ] = "dc",
    slack: Annotated[str, Option(help=SLACK_HELP)] = "absorbing",
    at_rating: Annotated[str, Option(help=AT_RATING_HELP)] = "overloaded",
) -> "Grid":
    from cascade_env import load_grid

    choices: dict[str, Any] = {  # as they were typed, for `load_grid` to check
        "limits": limits,
        "dispatch": dispatch,
        "dc_lines": dc_lines,
        "phase_shifts": phase_shifts,
        "circuits": circuits,
        "external_grids": external_grids,
        "flow": flow,
        "slack": slack,
        "at_rating": at_rating,
    }
    return load_grid(grid, snapshot=snapshot, **choices)
