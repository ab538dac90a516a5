"""From a case to a grid: its balance, limits and dispatch."""

from typing import Any

import numpy as np

from cascade_env._building import ac_audit, audit
from cascade_env._building.ac_data import for_ac_flows
from cascade_env._building.ac_intact import leave_out_dark_islands, solve_own_dispatch
from cascade_env._building.ac_redispatch import Insecurity, redispatch_in_ac
from cascade_env._building.circuits import split_circuits
from cascade_env._building.options import Options
from cascade_env._building.system import NEGLIGIBLE, System
from cascade_env._building.tables import equipment_data
from cascade_env._dispatch.redispatch import TARGET_LOADING, NoDispatchError, redispatch
from cascade_env._grid import Grid, provenance_of, with_provenance
from cascade_env._grid.equipment import LIMITS_NOTE, Provenance
from cascade_env._kernels.dc.flow import PowerFlowError
from cascade_env._readers.common.case import Case, check_values
from cascade_env._readers.common.text import count, megawatts
from cascade_env._support import Bools, Floats


def build_grid(case: Case, options: Options) -> Grid:
    """The case as the model sees it. What was decided on the way joins `case.remarks`."""
    check_values(case)
    case = split_circuits(case) if options.circuits == "split" else case
    case = for_ac_flows(case) if options.flow == "ac" else case
    remarks = case.remarks
    try:
        system = System(case, options)
        system.balance()
        earlier = len(remarks.warnings)
        grid, flows, findings = (_solved_in_ac if system.is_ac else _solved_in_dc)(system)
    except PowerFlowError as error:
        raise PowerFlowError(*case.refusal(str(error)).args) from None

    ac_doubts = tuple(remarks.warnings[earlier:]) if system.is_ac else ()
    limits = "emergency" if options.limits == "emergency" else "rated"
    needs_margin = options.limits == "margin" or (
        options.limits != "rated" and not np.isfinite(grid.limit).any()
    )
    limit, limits_note, before, own = grid.limit, "", system.output, grid
    if needs_margin:
        audit.check_dispatch(system, grid)
        remarks.note("The dispatch is the case's own.")
    else:
        is_at_rating = np.abs(np.abs(flows) / system.limit - 1) <= Provenance.RATING_TOLERANCE
        if options.at_rating == "overloaded":
            findings["overloaded_at_rating"] = int(is_at_rating.sum())
        elif is_at_rating.any():
            grid = own = _allow_at_rating(system, grid, flows, is_at_rating)
        limit, limits_note = _rated_limits(system, limits)
        remarks.note(limits_note)
        audit.check_ratings(system)
        grid = _dispatched(system, grid, np.abs(flows) >= grid.limit, options.dispatch)
        audit.check_dispatch(system, grid)
    if system.is_ac:
        ac_audit.check_start(system, grid)
    if system.are_balancing:
        externals = count(int(system.is_external.sum()), "external grid")
        remarks.note(f"With ramping, any imbalance goes first to {externals}.")
    provenance = Provenance(
        limits=limits,
        limits_note=limits_note,
        redispatched_mw=float(np.abs(system.output - before).sum() / 2),
        has_dc_power=bool(system.dc_ends.drawn.any()),
        external_grids="balancing" if system.are_balancing else "fixed",
        base_mva=float(case.base_mva),
        changed_set_voltages=len(ac_audit.set_voltage_changes(own, grid)) if system.is_ac else 0,
        is_left_insecure=system.is_ac and grid is not own and any(Insecurity.of(grid)),
        ac_doubts=ac_doubts,
        shared_surplus_mw=system.excess_surplus_mw * system.shares_surplus,
        absorbed_surplus_mw=system.excess_surplus_mw * (not system.shares_surplus),
        slacks_outside_limits=audit.slacks_outside_limits(system, grid),
        **findings,
    )
    equipment = equipment_data(system, grid, provenance)
    grid = grid.replace(limit=limit, notes=remarks.notes, equipment=equipment)
    return with_margin(grid) if needs_margin else grid


def _solved_in_dc(system: System) -> tuple[Grid, Floats, dict[str, Any]]:
    """The grid, its flows, and the fields of `Provenance` that checking those has found."""
    grid = system.grid()
    flows = grid.flows()
    _require_demand(system.case, grid, 0)
    return grid, flows, audit.check_flows(system, grid, flows)


def _solved_in_ac(system: System) -> tuple[Grid, Floats, dict[str, Any]]:
    leave_out_dark_islands(system)
    _require_demand(system.case, system.grid(), 0)
    grid = solve_own_dispatch(system)
    ac_audit.check_intact_flow(system, grid)
    audit.check_doubtful_lines(system, grid.flows())
    return grid, grid.flows(), {}


def with_margin(grid: Grid) -> Grid:
    notes = [note for note in grid.notes if note != provenance_of(grid).limits_note]
    reason = "" if np.isfinite(grid.limit).any() else ", as no line has a rating"
    unit = "MVA" if grid.flow == "ac" else "MW"
    notes.append(f"{LIMITS_NOTE}1.2 times each line's base flow plus 1 {unit}{reason}.")
    facts = {"limits": "margin", "limits_note": notes[-1]}
    grid = with_provenance(grid, facts, notes=notes)  # its AC flows are now in MVA
    return grid.replace(limit=1.2 * np.abs(grid.flows()) + 1)


def _allow_at_rating(system: System, grid: Grid, flows: Floats, lines: Bools) -> Grid:
    """A flow that equals its limit trips, so these lines' limits go just above their flows."""
    margin = Provenance.RATING_TOLERANCE
    system.limit = np.where(lines, (1 + margin) * np.abs(flows), system.limit)
    system.remarks.note(
        f"The case's dispatch has {count(int(lines.sum()), 'line')} at the normal rating, which is "
        f"no overload. The limit of such a line is at least {margin:.2%} above its flow."
    )
    return grid.replace(limit=system.limit)


def _rated_limits(system: System, limits: str) -> tuple[Floats, str]:
    """The relays' limits, and a note on them."""
    normal = system.limit
    rated = f"{int(np.isfinite(normal).sum()):,} of {len(normal):,} lines have one"
    if limits == "rated":
        return normal, f"{LIMITS_NOTE}the case's ratings: {rated}."
    lines = system.case.lines
    emergency = np.asarray(lines.details.get("emergency_rating", lines.rating), float)[system.live]
    if not (emergency > normal).any():
        return normal, f"{LIMITS_NOTE}the case's ratings: {rated}. No emergency rating is higher."
    higher = count(int((emergency > normal).sum()), "line")
    return np.fmax(emergency, normal), (
        f"{LIMITS_NOTE}the case's emergency ratings on the {higher} where that is above the "
        f"normal rating, and elsewhere its normal ratings: {rated}. The intact grid is judged by "
        "the normal ratings."
    )


def _dispatched(system: System, grid: Grid, overloaded: Bools, dispatch: str) -> Grid:
    if not overloaded.any():
        system.remarks.note(f"The dispatch is the case's own; {_worst_loading(grid)}.")
    elif dispatch == "file":
        system.remarks.note(f"The dispatch is the case's own, and {_overloads(grid)}.")
    else:
        return _relieve(system, grid, overloaded)
    return grid


def _require_demand(case: Case, grid: Grid, above: float) -> None:
    if not grid.demand.sum() > above:
        raise case.refusal("the grid has no demand that a generator can reach")


def _relieve(system: System, grid: Grid, overloaded: Bools) -> Grid:
    circuit, before, remarks = system.circuit, system.output, system.remarks
    troubled = np.isin(circuit.island, circuit.island[circuit.from_bus[overloaded]])
    limit = np.where(troubled[circuit.from_bus], grid.limit, np.inf)
    try:
        if system.is_ac:
            relieved = redispatch_in_ac(system, grid, troubled)
        else:
            relieved = _redispatch_in_dc(system, limit, troubled)
    except NoDispatchError as reason:
        remarks.warn(
            f"The dispatch is the case's own, and {_overloads(grid)}. {reason}; "
            'limits="margin" gives limits that fit the flows.'
        )
        return grid
    negligible = NEGLIGIBLE * grid.demand.sum()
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
    if system.is_ac:
        ac_audit.check_redispatch(system, grid, relieved)
    return relieved


def _redispatch_in_dc(system: System, limit: Floats, troubled: Bools) -> Grid:
    circuit, before = system.circuit, system.output
    least, most = (np.where(troubled, bound, before) for bound in (system.least, system.most))
    loop_flows = circuit.loop_flows(system.shift)
    system.output = redispatch(
        circuit, limit, system.net_load, before, least, most, loop_flows=loop_flows
    )
    return system.grid()


def _worst_loading(grid: Grid) -> str:
    return f"the highest loading is {(np.abs(grid.flows()) / grid.limit).max():.1%}"


def _overloads(grid: Grid) -> str:
    loading = np.abs(grid.flows()) / grid.limit
    lines = count(int((loading >= 1).sum()), "line")
    return f"overloads {lines} before any outage (up to {loading.max():.0%})"
