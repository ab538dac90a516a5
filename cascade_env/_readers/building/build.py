"""From a case to a grid: its balance, limits and dispatch."""

import numpy as np

from cascade_env._grid import Grid, check_size
from cascade_env._kernels.flow import PowerFlowError
from cascade_env._readers.building import audit
from cascade_env._readers.building.redispatch import TARGET_LOADING, NoDispatchError, redispatch
from cascade_env._readers.building.system import System
from cascade_env._readers.common.case import Case, check_values
from cascade_env._readers.common.text import count, megawatts
from cascade_env._support import Bools

LIMITS_NOTE = "Limits are "  # how every note on the limits begins


def build_grid(case: Case, limits: str, dispatch: str, dc_lines: str) -> Grid:
    """The case as the model sees it. What was decided on the way joins `case.remarks`."""
    remarks = case.remarks
    try:
        check_size(len(case.buses.ids), len(case.lines.status))
    except ValueError as error:
        raise _refusal(case, str(error)) from None
    check_values(case)
    system = System(case, dc_lines)
    try:
        system.balance()
        grid = system.grid()
        flows = grid.flows()
        _require_demand(case, grid, 0)
        audit.check_flows(system, grid, flows)
    except PowerFlowError as error:
        raise PowerFlowError(f"{case.origin}: {error}") from None

    rated = int(np.isfinite(grid.limit).sum())
    if limits == "margin" or (limits == "auto" and not rated):
        audit.check_dispatch(system, grid)
        remarks.note("The dispatch is the case's own.")
        return with_margin(grid.replace(notes=remarks.notes))
    remarks.note(f"{LIMITS_NOTE}the case's ratings: {rated:,} of {grid.n_lines:,} lines have one.")
    audit.check_ratings(system)
    overloaded = np.abs(flows) >= grid.limit
    if not overloaded.any():
        remarks.note(f"The dispatch is the case's own; {_worst_loading(grid)}.")
    elif dispatch == "file":
        remarks.note(f"The dispatch is the case's own, and {_overloads(grid)}.")
    else:
        grid = _relieve(system, grid, overloaded)
    audit.check_dispatch(system, grid)
    return grid.replace(notes=remarks.notes)


def with_margin(grid: Grid) -> Grid:
    notes = [note for note in grid.notes if not note.startswith(LIMITS_NOTE)]
    reason = "" if np.isfinite(grid.limit).any() else ", as no line has a rating"
    notes.append(f"{LIMITS_NOTE}1.2 times each line's base flow plus 1 MW{reason}.")
    return grid.replace(limit=1.2 * np.abs(grid.flows()) + 1, notes=notes)


def _refusal(case: Case, cause: str) -> ValueError:
    """What was left out is often the reason, and no warning follows an error."""
    left_out = [sentence for sentence in case.remarks.warnings if sentence.startswith("Left out:")]
    return ValueError(". ".join([f"{case.origin}: {cause}", *left_out[:1]]))


def _require_demand(case: Case, grid: Grid, above: float) -> None:
    if not grid.demand.sum() > above:
        raise _refusal(case, "the grid has no demand that a generator can reach")


def _relieve(system: System, grid: Grid, overloaded: Bools) -> Grid:
    circuit, before, remarks = system.circuit, system.output, system.remarks
    troubled = np.isin(circuit.island, circuit.island[circuit.from_bus[overloaded]])
    least, most = (np.where(troubled, bound, before) for bound in (system.least, system.most))
    limit = np.where(troubled[circuit.from_bus], grid.limit, np.inf)
    try:
        system.output = redispatch(circuit, limit, system.net_load, before, least, most)
    except NoDispatchError as reason:
        remarks.warn(
            f"The dispatch is the case's own, and {_overloads(grid)}. {reason}; "
            'limits="margin" gives limits that fit the flows.'
        )
        return grid
    relieved, negligible = system.grid(), audit.NEGLIGIBLE * grid.demand.sum()
    # Generators that draw power may have been all the demand there was.
    if not (system.load > 0).any():
        _require_demand(system.case, relieved, negligible)
    moved = np.abs(system.output - before).sum() / 2
    tight = int((np.abs(relieved.flows()) > (TARGET_LOADING + 1e-4) * limit).sum())
    demands = grid.demand.sum(), relieved.demand.sum()
    remarks.warn(
        f"Redispatched {moved:,.6g} MW within the generators' limits, as the case's own dispatch "
        f"{_overloads(grid)}. Now {_worst_loading(relieved)}"
        + (f", with {count(tight, 'line')} above {TARGET_LOADING:.0%}" if tight else "")
        + (
            f", and the demand is {megawatts(demands[1])} in place of {megawatts(demands[0])}"
            if abs(demands[1] - demands[0]) > negligible
            else ""
        )
        + '; dispatch="file" keeps the original.'
    )
    return relieved


def _worst_loading(grid: Grid) -> str:
    return f"the highest loading is {(np.abs(grid.flows()) / grid.limit).max():.1%}"


def _overloads(grid: Grid) -> str:
    loading = np.abs(grid.flows()) / grid.limit
    lines = count(int((loading >= 1).sum()), "line")
    return f"overloads {lines} before any outage (up to {loading.max():.0%})"
