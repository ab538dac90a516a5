import warnings
from functools import wraps
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from cascade_cli import _options as options
from cascade_cli._equipment import describe_equipment, equipment_counts
from cascade_cli._grid_options import grid_options
from cascade_cli._output import print_json

if TYPE_CHECKING:
    from cascade_env import Grid

UNITS = {None: "", "current": "  (a current, at nominal voltage)", "mw": "  (in MW)"}
NOTED = 3  # how many of the worst outages get a note on what the termination sheds


@wraps(grid_options)
def _load_quietly(**arguments: Any) -> "Grid":
    """Load the grid without warnings, as the command prints them all among the grid's notes."""
    from cascade_env import GridWarning

    with warnings.catch_warnings(action="ignore", category=GridWarning):
        return grid_options(**arguments)


@options.made_from("loaded", _load_quietly)
def command(
    loaded: "Grid",
    top: Annotated[int, Option(min=0, help="How many of the worst outages to list.")] = 10,
    as_json: options.Json = False,
) -> None:
    """Describe a grid and its equipment, and list its worst single-line outages.

    The outages are ranked by their yield with no control and no noise. The yield is the share of
    the demand that is still served at the end of the cascade.
    """
    import numpy as np

    from cascade_env import rank_outages

    grid, loading = loaded, np.abs(loaded.flows()) / loaded.limit
    ranked = rank_outages(grid) if top and grid.demand.any() else []
    kinds = {}  # of the ratings of those lines whose AC flow is no apparent power
    if grid.flow == "ac" and "rating_kind" in grid.branches:
        pairs = zip(grid.line_names.tolist(), grid.branches["rating_kind"], strict=True)
        kinds = {line: kind for line, kind in pairs if kind != "mva"}
    if as_json:
        size = {"name": grid.name, "buses": grid.n_buses, "lines": grid.n_lines}
        load = {"demand_mw": grid.demand.sum(), "highest_loading": loading.max()}
        flow_key = "flow_mva" if grid.flow == "ac" else "flow_mw"
        outages = [
            {"line": line, flow_key: flow, "uncontrolled_yield": left}
            | ({"rating_kind": kinds[line]} if line in kinds else {})
            for line, flow, left in ranked[:top]
        ]
        print_json(
            size
            | load
            | {"notes": grid.notes, "outages_tried": len(ranked), "worst_outages": outages}
            | {"equipment": equipment_counts(grid)}
        )
        return
    size_text = f"{grid.n_buses:,} buses, {grid.n_lines:,} lines"
    print(f"{grid.name}: {size_text}, {grid.demand.sum():,.7g} MW of demand")
    heaviest = grid.line_names[loading.argmax()]
    print(f"The most loaded line, {heaviest}, is at {loading.max():.1%} of its limit.")
    print(*describe_equipment(grid), sep="\n")
    for note in grid.notes:
        print(note)
    if ranked:
        tried = "all" if len(ranked) == grid.n_lines else f"the {len(ranked):,} heaviest"
        print(f"\nThe worst outages among {tried} lines, at T = 5 with no control or noise:\n")
        width = max(4, *(len(each.line) for each in ranked[:top]))
        unit = "MVA" if grid.flow == "ac" else "MW"
        print(f"{'Line':{width}}  {'Flow, ' + unit:>9}  Yield, %")
        for line, flow, left in ranked[:top]:
            print(f"{line:{width}}  {flow:9,.1f}  {100 * left:8.2f}{UNITS[kinds.get(line)]}")
        _print_terminations(grid, [each.line for each in ranked[:top]])


def _print_terminations(grid: "Grid", lines: list[str]) -> None:
    from baselines import evaluate
    from cascade_env import NoNoise, Problem

    losses = {
        line: evaluate([1] * 4, Problem(grid, [line], noise=NoNoise()), 1).termination
        for line in lines[:NOTED]
    }
    for line, loss in losses.items():
        if loss:
            print(f"\nAfter {line}: {loss}", end="")
    print("\n" * any(losses.values()))
    print("These are the paper's rules. `cascade simulate` takes --horizon and other rules, and")
    print("`cascade risk` ranks outages with timed relays and ramping.")
