"""The options that load a grid."""

from typing import Annotated

from typer import Option

from cascade_env import Grid, load_grid


def grid_options(
    grid: Annotated[
        str, Option(help="A case name, or a .m, .mat, .raw, .json or .csv file.")
    ] = "case118",
    limits: Annotated[str, Option(help="Line limits: auto, rated or margin.")] = "auto",
    dispatch: Annotated[str, Option(help="auto (redispatch if overloaded) or file.")] = "auto",
) -> Grid:
    return load_grid(grid, limits, dispatch)
