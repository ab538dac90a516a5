"""Saying where a grid differs from its source, and by how many MW."""

from typing import Any

import numpy as np

from cascade_env._building.system import NEGLIGIBLE, System
from cascade_env._grid import Grid
from cascade_env._kernels.dc.circuit import sum_by
from cascade_env._readers.common.case import MATPOWER_UNRATED
from cascade_env._readers.common.text import count, listing, megawatts
from cascade_env._support import Floats

NOTABLE_SHARE = 0.01  # of the demand; less than this moves a yield by under a point
# Shares of the largest flow. The DC approximation alone seldom moves a flow by the first. It
# never upsets a bus's balance, so where that is upset as well, the second is enough.
FAR_APART, APART = 0.2, 0.05


def check_flows(system: System, grid: Grid, flows: Floats) -> dict[str, Any]:
    """For the case's own dispatch. Return the findings, as fields of `Provenance`."""
    shifted, most_shifted = _report_phase_shifts(system, grid)
    furthest = _compare_with_solution(system, grid, flows + shifted)
    check_doubtful_lines(system, flows)
    return {"ignored_shift_mw": most_shifted, "far_from_solved": furthest}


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


def slacks_outside_limits(system: System, grid: Grid) -> tuple[tuple[str, float, float], ...]:
    """As `Provenance` holds them. Without a stated minimum, a plant's is 0."""
    generators, running = system.case.generators, system.running
    least, most = (
        np.asarray(generators.details.get(name, usual), float)[running]
        for name, usual in (("min_mw", generators.least), ("max_mw", generators.capacity))
    )
    may_draw = system.is_external | (generators.output[running] < 0)
    least = np.where(np.isnan(least) | (least > most), np.where(may_draw, -np.inf, 0), least)
    # Some writers leave every Pmax at 0.
    most = np.where(np.isnan(most) | ~np.nan_to_num(most).any(), np.inf, most)
    least, most = (sum_by(system.host, mw, grid.n_buses)[system.slacks] for mw in (least, most))
    output = system.output[system.slacks]
    inside = output.clip(least, most)
    return tuple(
        (str(system.ids[system.slacks[at]]), float(output[at]), float(inside[at]))
        for at in np.flatnonzero(np.abs(output - inside) > NEGLIGIBLE * grid.demand.sum())
    )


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


def _compare_with_solution(
    system: System, grid: Grid, flows: Floats
) -> tuple[str, float, float] | None:
    """If the flows are far from it, return the line that differs most, and both its flows."""
    if (solved := system.case.solved) is None:
        return None
    circuit = system.circuit
    at_from, at_to, doubt = (
        np.broadcast_to(column, system.live.shape)[system.live] for column in solved[:3]
    )
    known = np.isfinite(at_from) & np.isfinite(at_to) & np.isfinite(doubt)
    at_from, at_to, doubt = (np.where(known, column, 0) for column in (at_from, at_to, doubt))
    if not at_from.any():
        return None
    if not solved.to_scale:
        factor = np.median(np.abs(flows[at_from != 0] / at_from[at_from != 0]))
        at_from, at_to, doubt = factor * at_from, factor * at_to, factor * doubt
    # The DC model has no losses, which would otherwise show as a difference near each slack.
    theirs, half_loss = (at_from - at_to) / 2, (at_from + at_to) / 2
    moved = np.zeros(grid.n_buses) if solved.moved is None else solved.moved[system.kept]
    moved = moved - system.given_up_by_bus
    ours = flows + system.flow_changes(-moved - circuit.at_ends(half_loss, half_loss))
    apart = np.where(known, np.abs(ours - theirs) - doubt, 0).clip(min=0)
    largest = max(np.abs(ours).max(), (np.abs(theirs) - doubt).max())
    upset = np.abs(circuit.at_ends(ours - theirs, theirs - ours)) - circuit.at_ends(doubt, doubt)
    upset[system.slacks] = upset[circuit.at_ends(1.0 * ~known, 1.0 * ~known) > 0] = 0
    far = apart > (APART if upset.max() > APART * largest else FAR_APART) * largest
    if far.any():
        line = apart.argmax()
        system.remarks.warn(
            "The flows are far from the source's solved state on "
            f"{count(int(far.sum()), 'line')}: line {line_name(grid, line)} has "
            f"{megawatts(flows[line])} here and {megawatts(theirs[line])} there. That state is out "
            "of date, or something was not read."
        )
    else:
        system.remarks.note(
            f"The flows are within {megawatts(float(f'{apart.max():.3g}'))} of the source's "
            "solved state, apart from losses, phase shifts and its rounding."
        )
        # The case is then read right, but giving up its losses may still move the flows far.
        apart = np.where(known, np.abs(flows - theirs) - doubt, 0)
        far, line = apart > FAR_APART * largest, apart.argmax()
    return (line_name(grid, line), float(flows[line]), float(theirs[line])) if far.any() else None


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
