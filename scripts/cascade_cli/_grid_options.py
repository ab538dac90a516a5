"""The options that load a grid."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

if TYPE_CHECKING:
    from cascade_env import Grid


def grid_options(
    grid: Annotated[
        str,
        Option(
            help="A case name, or a file or folder: MATPOWER, PSS/E, pandapower, PyPSA, CGMES, "
            "UCTE, XIIDM or CSV. FILE.mat:NAME picks one of several cases."
        ),
    ] = "case118",
    limits: Annotated[str, Option(help="Line limits: auto, rated or margin.")] = "auto",
    dispatch: Annotated[str, Option(help="auto (redispatch if overloaded) or file.")] = "auto",
    dc_lines: Annotated[
        str, Option(help="fixed (each carries its set power) or ignore.")
    ] = "fixed",
    snapshot: Annotated[
        str | None,
        Option(help="A PyPSA network's snapshot, by label or position. [default: the first]"),
    ] = None,
) -> "Grid":
    from cascade_env import load_grid

    return load_grid(grid, limits, dispatch, dc_lines=dc_lines, snapshot=snapshot)
