"""Saying what the intact grid's AC solution is like, and where it differs from its source."""

import numpy as np

from cascade_env._building.ac_redispatch import Insecurity
from cascade_env._building.audit import line_name
from cascade_env._building.system import NEGLIGIBLE, System
from cascade_env._grid import Grid, ac_of
from cascade_env._kernels.dc.circuit import sum_by
from cascade_env._readers.common.text import count, listing, megawatts
from cascade_env._support import Bools, Floats

FAR_IN_VOLTAGE = 0.01  # per unit
NOTABLE_VOLTAGE = 1e-4  # per unit
FAR_IN_FLOW = 0.05  # of the largest flow, or of the line's rating if that is less
LEAST_FAR_IN_FLOW = 0.01  # of the largest flow
NOTABLE_ANGLE = 0.01  # degrees, across a line
MVAR_TOLERANCE = 1e-3


def check_intact_flow(system: System, grid: Grid) -> None:
    """For the case's own dispatch, after `solve_intact`."""
    is_lit = system.circuit.island_totals(grid.demand) > 0
    _report_solution(system, is_lit)
    _report_generators(system, grid, is_lit)
    _compare_with_source(system, grid, is_lit)
    _compare_with_tool(system, grid, is_lit)
    _report_controls(system, grid)
    _report_zeros(system, grid)


def check_start(system: System, grid: Grid) -> None:
    """For the final dispatch. A cascade's flow starts from V0, and need not end there."""
    solution = ac_of(grid).solution
    if shed := solution.low_voltage + solution.collapse:
        system.remarks.warn(
            f"Even with no outage, the rules shed {megawatts(shed)} for low voltage: from V0, "
            "with every generator holding its voltage, Newton's method does not come back to V0."
        )


def check_redispatch(system: System, own: Grid, relieved: Grid) -> None:
    """`own` is the grid with the case's own dispatch."""
    if len(changes := set_voltage_changes(own, relieved)):
        system.remarks.warn(
            "As moving MW alone left the grid insecure, the redispatch also changed the set "
            f"voltages of {count(len(changes), 'generator')}, by up to {changes.max():.3f} per "
            "unit."
        )
    voltage = np.abs(ac_of(relieved).solution.voltage)
    span = f"{voltage[voltage > 0].min():.3f} to {voltage.max():.3f} per unit"
    system.remarks.note(f"After the redispatch, the voltages are {span}.")
    if any(Insecurity.of(relieved)):
        system.remarks.warn(
            f"The redispatch could not make the grid secure in AC. It leaves {_faults(relieved)}, "
            f"where the case's own dispatch has {_faults(own)}."
        )


def set_voltage_changes(own: Grid, relieved: Grid) -> Floats:
    """The size of each, in per unit."""
    tables = (ac_of(grid).circuit.equipment.generators for grid in (own, relieved))
    changes = np.abs(np.subtract(*(table["voltage_setpoint_pu"] for table in tables)))
    return changes[changes > 0]


def _faults(grid: Grid) -> str:
    overloads, voltages = Insecurity.of(grid)
    parts = [f"{count(overloads, 'line')} overloaded"] * bool(overloads)
    parts += [f"{count(voltages, 'voltage')} outside the limits"] * bool(voltages)
    return " and ".join(parts)


def _report_solution(system: System, is_lit: Bools) -> None:
    magnitude, change = np.abs(system.voltage[is_lit]), system.output - system.own_output
    losses = (system.output - system.net_load).sum()
    takers = "slack takes" if len(system.slacks) == 1 else "slacks take"
    system.remarks.note(
        f"Flows are AC. The intact grid's voltages are {magnitude.min():.3f} to "
        f"{magnitude.max():.3f} per unit, and its lines and shunts lose {megawatts(losses)}. The "
        f"{takers} the case's mismatch of {round(change[system.slacks].sum(), 3) + 0.0:+,.6g} MW."
    )


def _report_generators(system: System, grid: Grid, is_lit: Bools) -> None:
    circuit, size = ac_of(grid).circuit, grid.n_buses
    holds, table = circuit.holds, circuit.equipment.generators
    bus, set_points = table["bus"][holds], table["voltage_setpoint_pu"][holds]
    last = np.full(size, np.nan)
    last[bus] = set_points
    if len(differing := np.unique(bus[np.abs(set_points - last[bus]) > 1e-6])):
        system.remarks.warn(
            f"The generators at bus {listing(system.ids[differing], 4)} have different set "
            "voltages, of which the last one counts."
        )
    fixed = sum_by(table["bus"], circuit.fixed_mvar, size)
    mvar = circuit.injections(system.voltage).imag + circuit.load_mvar - fixed
    least = sum_by(bus, circuit.reactive_limits()[0][holds], size)
    is_held = np.isfinite(last) & is_lit
    if (under := is_held & (mvar < least - MVAR_TOLERANCE)).any():
        system.remarks.warn(
            "The intact grid has an AC solution only without the generators' lower reactive "
            f"limits, which it breaks at bus {listing(system.ids[under], 4)}."
        )
    stated = [sum_by(bus, limit[holds], size) for limit in circuit.stated_reactive_limits()]
    beyond = np.maximum(stated[0] - mvar, mvar - stated[1])
    is_free = is_held & (sum_by(table["bus"], table["ignores_mvar_limits"], size) > 0)
    if (passing := is_free & (beyond > MVAR_TOLERANCE)).any():
        system.remarks.note(
            f"The slack at bus {listing(system.ids[passing], 4)} holds its voltage by passing its "
            f"reactive limits, by up to {beyond[passing].max():,.4g} MVAr."
        )
    if limited := int((is_held & (np.abs(np.abs(system.voltage) - last) > 1e-8)).sum()):
        system.remarks.note(f"At {count(limited, 'bus')} the generators are at a reactive limit.")
    slacks = system.slacks[is_held[system.slacks]]
    if len(off := slacks[np.abs(np.abs(system.voltage) - last)[slacks] > NOTABLE_VOLTAGE]):
        system.remarks.warn(
            f"The slack at bus {listing(system.ids[off], 4)} is at a reactive limit, and so does "
            "not hold its set voltage. Many tools let a slack exceed its limits."
        )
    if np.isinf(stated)[:, is_held].all():
        system.remarks.warn(
            "No generator has a reactive limit, so voltages hold up better than they would."
        )


def _report_zeros(system: System, grid: Grid) -> None:
    """A source that was made for DC flows often has 0 for what it does not know."""
    circuit = ac_of(grid).circuit
    if not circuit.load_mvar.any():
        system.remarks.warn("No load draws MVAr, so voltages hold up better than they would.")
    if not circuit.equipment.branches["resistance_pu"].any():
        system.remarks.warn("No line has a resistance, so the AC flows have no losses in lines.")


def _compare_with_source(system: System, grid: Grid, is_lit: Bools) -> None:
    if (solved := system.case.solved) is None:
        return
    circuit, findings = ac_of(grid).circuit, []
    ours, theirs = np.abs(system.voltage), circuit.equipment.buses["voltage_pu"]
    is_known = is_lit & (theirs > 0)
    if (theirs[is_known] == 1).all():
        return  # it holds a DC power flow
    apart = np.where(is_known, np.abs(ours - theirs), 0)
    if (far := apart > FAR_IN_VOLTAGE).any():
        bus = apart.argmax()
        findings.append(
            f"at {count(int(far.sum()), 'bus')} (bus {system.ids[bus]} has {ours[bus]:.3f} per "
            f"unit here and {theirs[bus]:.3f} there)"
        )
    mw = circuit.end_powers(system.voltage * is_lit)[0].real
    at_from, doubt = (
        np.broadcast_to(column, system.live.shape)[system.live]
        for column in (solved.at_from, solved.doubt)
    )
    off = np.nan_to_num(np.abs(mw - at_from) - doubt).clip(0) * solved.to_scale
    largest = np.abs(mw).max()
    allowed = (FAR_IN_FLOW * grid.limit).clip(LEAST_FAR_IN_FLOW * largest, FAR_IN_FLOW * largest)
    if (far := off > np.maximum(allowed, NEGLIGIBLE * grid.demand.sum())).any():
        line = (off * far).argmax()
        findings.append(
            f"on {count(int(far.sum()), 'line')} (line {line_name(grid, line)} has "
            f"{megawatts(mw[line])} here and {megawatts(at_from[line])} there)"
        )
    if findings:
        system.remarks.warn(
            f"The AC solution is far from the source's solved state {' and '.join(findings)}. That "
            "state is out of date, ignores reactive limits, or relies on something that is not "
            "modelled."
        )
    else:
        system.remarks.note(
            f"The voltages are within {apart.max():.2g} per unit of the source's solved state."
        )


def _compare_with_tool(system: System, grid: Grid, is_lit: Bools) -> None:
    """A reader that ran its format's own AC power flow on the same data gives its voltages."""
    circuit, findings = ac_of(grid).circuit, []
    if "tool_voltage_pu" not in (buses := circuit.equipment.buses).given:
        return
    ours, theirs = np.abs(system.voltage), np.where(is_lit, buses["tool_voltage_pu"], np.nan)
    apart = np.nan_to_num(np.abs(ours - theirs))
    if (far := apart > NOTABLE_VOLTAGE).any():
        bus = apart.argmax()
        findings.append(
            f"in the voltage of {count(int(far.sum()), 'bus')} (bus {system.ids[bus]} has "
            f"{ours[bus]:.4f} per unit here and {theirs[bus]:.4f} there)"
        )
    turned = np.where(is_lit, np.angle(system.voltage, True) - buses["tool_angle_degrees"], np.nan)
    across = np.nan_to_num(np.abs((np.subtract(*turned[circuit.ends]) + 180) % 360 - 180))
    if (far := across > NOTABLE_ANGLE).any():
        findings.append(
            f"in the angle across {count(int(far.sum()), 'line')} (by {across.max():.2g} degrees "
            f"on line {line_name(grid, across.argmax())})"
        )
    if findings:
        system.remarks.warn(
            "The AC solution differs from that of the source's own tool "
            f"{' and '.join(findings)}. That tool may treat reactive limits differently, or model "
            "something that is not modelled here."
        )


def _report_controls(system: System, grid: Grid) -> None:
    equipment, found = ac_of(grid).circuit.equipment, []
    for table, noun in ((equipment.buses, "bus"), (equipment.branches, "branch")):
        marks = [
            each.strip() for cell in table.given.get("control", ()) for each in cell.split(",")
        ]
        kinds = sorted(set(marks) - {""})
        found += [f"{kind} ({count(marks.count(kind), noun)})" for kind in kinds]
    regulated = equipment.generators.given.get("regulated_bus", np.zeros(0)).tolist()
    if remote := sum(bus == bus and bus not in ("", None) for bus in regulated):
        found.append(f"remote voltage control ({count(remote, 'generator')})")
    if found:
        system.remarks.warn(
            f"AC flows do not model these, which keep the source's values: {'; '.join(found)}."
        )
