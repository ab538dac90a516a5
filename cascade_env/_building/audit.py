"""Saying where a grid differs from its source, and by how many MW."""

import numpy as np

from cascade_env._building.system import System
from cascade_env._grid import Grid
from cascade_env._readers.common.case import MATPOWER_UNRATED
from cascade_env._readers.common.text import count, listing, megawatts
from cascade_env._support import Floats

NEGLIGIBLE = 1e-6  # of the grid's demand
NOTABLE_SHARE = 0.01  # of the demand; less than this moves a yield by under a point
# Shares of the largest flow. The DC approximation alone seldom moves a flow by the first. It
# never upsets a bus's balance, so where that is upset as well, the second is enough.
FAR_APART, APART = 0.2, 0.05


def check_flows(system: System, grid: Grid, flows: Floats) -> float:
    """For the case's own dispatch. Return the most MW by which ignored shifts would move a flow."""
    shifted, most_shifted = _report_phase_shifts(system, grid)
    _compare_with_solution(system, grid, flows + shifted)
    check_doubtful_lines(system, flows)
    return most_shifted


def check_doubtful_lines(system: System, flows: Floats) -> None:
    for sentence, rows in system.case.doubtful_lines.items():
        carried = np.abs(flows[np.isin(np.flatnonzero(system.live), rows)])
        if len(carried):
            lines = count(len(carried), "line")
            system.remarks.warn(f"{sentence}: {lines}, with up to {megawatts(carried.max())}.")


def check_ratings(system: System) -> None:
    """A case that was converted from MATPOWER's format may still hold its placeholder."""
    if set(system.limit[np.isfinite(system.limit)].round(6).tolist()) == {MATPOWER_UNRATED}:
        system.remarks.warn(
            f"Every rating is {megawatts(MATPOWER_UNRATED)}, which is read as a limit. If it "
            'stands for no limit, as in MATPOWER, limits="margin" gives limits that fit the flows.'
        )


def check_dispatch(system: System, grid: Grid) -> None:
    """For the final dispatch."""
    _report_other_demand(system, grid)
    _report_overworked_slacks(system, grid)
    _report_missing_capacity(system)


def _report_phase_shifts(system: System, grid: Grid) -> tuple[Floats, float]:
    """Return what the shifts that are left out would add to the flows, and the most of that."""
    shift, circuit = system.source_shift, system.circuit
    shifts, nothing = count(int(np.count_nonzero(shift)), "phase shift"), np.zeros(len(shift))
    if not shift.any():
        return nothing, 0.0
    if system.applies_shifts:
        effect = "held fixed" if system.shift.any() else "which drive no flow around any loop"
        system.remarks.note(f"The grid has {shifts}, {effect}.")
        return nothing, 0.0
    forced = -shift * circuit.susceptance
    change = forced + system.flow_changes(circuit.shift_injections(shift))
    line = np.abs(change).argmax()
    if abs(change[line]) <= NEGLIGIBLE * grid.demand.sum() + 1e-11 * np.abs(forced).max():
        system.remarks.note(f"Left out, as no flow depends on them: {shifts}.")
        return change, 0.0
    system.remarks.warn(
        f'Left out, as phase_shifts is "ignore": {shifts}, which would change flows by up to '
        f"{megawatts(abs(change[line]))} (line {line_name(grid, line)})."
    )
    return change, float(abs(change[line]))


def line_name(grid: Grid, line: np.intp) -> str:
    """As in `grid.line_names`, but quick on a large grid whose buses are numbered."""
    ends = grid.from_bus[line], grid.to_bus[line]
    is_parallel = np.count_nonzero(np.isin(grid.from_bus, ends) & np.isin(grid.to_bus, ends)) > 1
    if is_parallel or grid.bus_ids.dtype.kind != "i":
        return str(grid.line_names[line])
    return "-".join(str(grid.bus_ids[end]) for end in ends)


def _compare_with_solution(system: System, grid: Grid, flows: Floats) -> None:
    if (solved := system.case.solved) is None:
        return
    circuit = system.circuit
    at_from, at_to, doubt = (
        np.broadcast_to(column, system.live.shape)[system.live] for column in solved[:3]
    )
    known = np.isfinite(at_from) & np.isfinite(at_to) & np.isfinite(doubt)
    at_from, at_to, doubt = (np.where(known, column, 0) for column in (at_from, at_to, doubt))
    if not at_from.any():
        return
    if not solved.to_scale:
        factor = np.median(np.abs(flows[at_from != 0] / at_from[at_from != 0]))
        at_from, at_to, doubt = factor * at_from, factor * at_to, factor * doubt
    # The DC model has no losses, which would otherwise show as a difference near each slack.
    theirs, half_loss = (at_from - at_to) / 2, (at_from + at_to) / 2
    moved = np.zeros(grid.n_buses) if solved.moved is None else solved.moved[system.kept]
    ours = flows + system.flow_changes(-moved - circuit.at_ends(half_loss, half_loss))
    apart = np.where(known, np.abs(ours - theirs) - doubt, 0).clip(min=0)
    largest = max(np.abs(ours).max(), (np.abs(theirs) - doubt).max())
    upset = np.abs(circuit.at_ends(ours - theirs, theirs - ours)) - circuit.at_ends(doubt, doubt)
    upset[system.slacks] = upset[circuit.at_ends(1.0 * ~known, 1.0 * ~known) > 0] = 0
    far = apart > (APART if upset.max() > APART * largest else FAR_APART) * largest
    if not far.any():
        system.remarks.note(
            f"The flows are within {megawatts(float(f'{apart.max():.3g}'))} of the source's "
            "solved state, apart from losses, phase shifts and its rounding."
        )
        return
    line = apart.argmax()
    system.remarks.warn(
        f"The flows are far from the source's solved state on {count(int(far.sum()), 'line')}: "
        f"line {line_name(grid, line)} has {megawatts(flows[line])} here and "
        f"{megawatts(theirs[line])} there. That state is out of date, or something was not read."
    )


def _report_other_demand(system: System, grid: Grid) -> None:
    demand = grid.demand.sum()
    drawn = np.maximum(-system.output, 0)
    absorbed = np.zeros(len(drawn))
    absorbed[system.slacks] = (drawn - np.maximum(-system.own_output, 0)).clip(0)[system.slacks]
    takers = listing(system.ids[absorbed > NEGLIGIBLE * demand], 4)
    parts = {
        f"absorbed by the slack at bus {takers}": absorbed.sum(),
        "sent into DC lines": system.sent.sum(),
        "drawn by generators, storage or exports": (drawn - absorbed).sum(),
    }
    parts |= {f"in {kind}": power.sum() for kind, power in system.other_load().items()}
    parts = {label: power for label, power in parts.items() if power > NEGLIGIBLE * demand}
    if other := sum(parts.values()):
        system.remarks.say(
            f"Yields are shares of {megawatts(demand)} of demand, of which {other / demand:.1%} "
            "is not customers' load: "
            f"{'; '.join(f'{megawatts(power)} {label}' for label, power in parts.items())}.",
            bool(takers) or other >= NOTABLE_SHARE * demand,
        )


def _report_overworked_slacks(system: System, grid: Grid) -> None:
    slacks = system.slacks[~system.open_ended[system.slacks]]
    allowed = np.maximum(system.capacity, system.own_output)[slacks]
    excess = system.output[slacks] - allowed
    over = excess > NEGLIGIBLE * grid.demand.sum()
    if over.any() and system.capacity.any():  # some writers leave every Pmax at 0
        slacks = slacks[over]
        system.remarks.warn(
            f"To balance the case, the slack at bus {listing(system.ids[slacks], 4)} supplies "
            f"{megawatts(system.output[slacks].sum())}, though its Pmax is "
            f"{megawatts(system.capacity[slacks].sum())}."
        )


def _report_missing_capacity(system: System) -> None:
    supplying = system.output > 0
    for buses, cause in (
        (supplying & system.open_ended, "with no Pmax or an infinite one"),
        (
            supplying & ~system.open_ended & (system.output > system.capacity * (1 + NEGLIGIBLE)),
            "above their Pmax",
        ),
    ):
        if buses.any():
            system.remarks.note(
                f"At {count(int(buses.sum()), 'bus')} with {megawatts(system.output[buses].sum())}"
                f", generators {cause} cannot ramp up: max_supply counts their output."
            )
