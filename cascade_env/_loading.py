"""Loading grids from names, files and other libraries' objects."""

import warnings
from typing import Any

import numpy as np

from cascade_env._building.build import build_grid, with_margin
from cascade_env._building.circuits import ROUNDING
from cascade_env._building.options import Options
from cascade_env._grid import Grid, GridWarning, elements_of, provenance_of
from cascade_env._grid.equipment import EXTERNAL_GRID
from cascade_env._readers.sources import read_source
from cascade_env._support import choices


def load_grid(
    source: Any,
    limits: choices.Limits = "auto",
    dispatch: choices.Dispatch = "auto",
    *,
    dc_lines: choices.DcLines = "fixed",
    snapshot: Any = None,
    phase_shifts: choices.PhaseShifts = "ignore",
    circuits: choices.Circuits = "merged",
    external_grids: choices.ExternalGrids = "fixed",
    flow: choices.Flow = "dc",
    slack: choices.Slack = "absorbing",
    at_rating: choices.AtRating = "overloaded",
) -> Grid:
    """Load a grid. Its `notes` say what was decided and what was left out.

    Args:
        source: A case name (`"case118"`, `"matpower:case118"`); the path of a MATPOWER, PSS/E,
            pandapower, PyPSA, CGMES, UCTE or XIIDM file or folder, or `"cases.mat:winter"` for one
            of several cases in a file; CSV tables, as their paths, their folder or one of them; a
            PYPOWER dict, a network of pandapower, PyPSA or pypowsybl, a networkx graph or a
            `Grid`. A `Grid` comes back unchanged unless `limits` is `"margin"`.
        limits: The flow at which a line trips. `"rated"` is the source's normal rating, and
            `"margin"` is 1.2 times the line's base flow plus 1 MW. `"auto"` takes the ratings,
            unless no line has one. `"emergency"` does the same with the highest rating that the
            source allows for at least 15 minutes.
        dispatch: `"file"` for the source's generator outputs, or `"auto"` to redispatch within
            the generators' limits if those outputs overload a line.
        dc_lines: `"fixed"` for each DC line's set power as demand at one end and supply at the
            other, or `"ignore"` to leave that power out.
        snapshot: Which of a PyPSA network's snapshots, by its label or else its position. By
            default the first.
        phase_shifts: `"fixed"` to hold each transformer's phase shift, or `"ignore"` to leave them
            out. With shifts, the exact solvers do not apply.
        circuits: `"split"` gives a line to each circuit of a row that stands for several, so that
            they can fail one at a time. `"merged"` keeps the row as one line.
        external_grids: With `"balancing"` and `Ramping`, an external grid takes its island's
            imbalance first, within any limits that it states. `"fixed"` treats it as a generator.
        flow: The power flow of every problem on the grid. `"ac"` adds voltages, losses, reactive
            limits and load shedding for low voltage. It always holds the phase shifts, and the
            exact solvers do not apply.
        slack: What happens with DC flows where the case's surplus, such as its losses, would turn
            a slack generator into a load. `"absorbing"` lets it. With `"sharing"`, all generators
            of its island give up the surplus, in proportion to their output.
        at_rating: How a line is judged whose flow equals its normal rating, as in an optimal
            dispatch. With `"overloaded"`, it starts a redispatch. With `"allowed"`, a flow up to
            0.01% above the rating does not, and the line's limit is at least 0.01% above that flow.

    Raises:
        ValueError: The source cannot be read. The message names the file, line and cause.
            With AC flows, also if it lacks AC data, or if the intact grid has no solution.
        OSError: A file cannot be opened.
        ImportError: The source needs a package that is not installed.

    Warns:
        GridWarning: Once for each change that affects results, such as a redispatch.

    Example:
        >>> from cascade_env import load_grid
        >>> grid = load_grid("case39")
        >>> grid.n_buses, grid.n_lines
        (39, 46)
        >>> float(grid.generators.loc["gen:30", "max_mw"])
        1040.0
    """
    options = Options(
        limits, dispatch, dc_lines, phase_shifts, circuits, external_grids, flow, slack, at_rating
    )
    with np.errstate(all="ignore"):  # absurd numbers become infinite, and are refused as such
        loaded = read_source(source, snapshot)
        if isinstance(loaded, Grid):
            _require_as_loaded(loaded, options)
            return with_margin(loaded) if limits == "margin" else loaded
        if flow == "ac" and loaded.for_ac:
            loaded = loaded.for_ac(loaded)
        grid = build_grid(loaded, options)
    for sentence in loaded.remarks.warnings:
        warnings.warn(f"{grid.name}: {sentence}", GridWarning, stacklevel=2)
    return grid


def _require_as_loaded(grid: Grid, options: Options) -> None:
    """Refuse an option that would change a finished grid, rather than ignore it."""
    elements, provenance = elements_of(grid), provenance_of(grid)
    branches = elements.equipment.branches
    if options.dc_lines == "ignore" and provenance.has_dc_power:
        raise ValueError(
            f"{grid.name} already holds its DC lines' power; to leave that out, load it from its "
            "source"
        )
    has_externals = (elements.generator_table["kind"] == EXTERNAL_GRID).any()
    would_change = {
        ("limits", "emergency"): provenance.limits == "rated"
        and (branches["emergency_rating"] > grid.limit).any(),
        ("phase_shifts", "fixed"): provenance.ignored_shift_mw > 0,
        ("circuits", "split"): (branches["circuits"] > 1 + ROUNDING).any(),
        ("external_grids", "balancing"): has_externals and provenance.external_grids == "fixed",
        ("flow", "ac"): grid.flow != "ac",
        ("slack", "sharing"): provenance.absorbed_surplus_mw > 0,
        ("at_rating", "allowed"): provenance.overloaded_at_rating > 0,
    }
    for (name, choice), changes in would_change.items():
        if changes and getattr(options, name) == choice:
            raise ValueError(
                f'{grid.name} was loaded without {name}="{choice}"; load it again from its source'
            )
