"""Recognising the grid that a stored plan or policy was made for."""

import hashlib
from typing import Any

import numpy as np

from cascade_env._grid import Grid, ac_of, elements_of, provenance_of
from cascade_env._support.checksums import checksum, projections, same_projections

CHECKSUM_TOLERANCE = 1e-9
REACTANCE_SCALE = 1e-9  # under any real reactance, whatever its unit


def describe_grid(grid: Grid) -> dict[str, Any]:
    """A fingerprint fit for JSON.

    Limits and dispatch are computed, and their last bits differ between machines. So they get no
    hash, but `projections` to compare with a tolerance. The `checksums` are coarser, and are all
    that the files of releases up to 0.2.0 hold.
    """
    wiring = np.concatenate((grid.from_bus, grid.to_bus)).astype("<i8")
    columns = (grid.reactance, 1 / grid.limit, grid.supply, grid.demand)
    return {
        "name": grid.name,
        "buses": grid.n_buses,
        "lines": grid.n_lines,
        "wiring": hashlib.sha256(wiring.tobytes()).hexdigest()[:16],
        "checksums": list(map(checksum, columns)),
        "projections": [
            *projections(grid.reactance, REACTANCE_SCALE),
            *projections(grid.limit),
            *projections(grid.supply),
            *projections(grid.demand),
        ],
    } | _options(grid)


def _options(grid: Grid) -> dict[str, Any]:
    """Keys that only some grids have."""
    options: dict[str, Any] = {"dc_power": True} if provenance_of(grid).has_dc_power else {}
    if grid.phase_shift.any():
        options["phase_shifts"] = projections(grid.phase_shift, REACTANCE_SCALE)
    if provenance_of(grid).external_grids == "balancing":
        externals = elements_of(grid).external_grids
        options["external_grids"] = projections([list(row) for row in externals.tolist()])
    if grid.flow == "ac":
        options |= {"flow": "ac", "ac_data": _ac_projections(grid)} | _ac_rules(grid)
    return options


def _ac_projections(grid: Grid) -> list[float]:
    """Of the source's data alone, as the solution's last digits differ between machines."""
    circuit = ac_of(grid).circuit
    table = circuit.equipment.generators
    admittances = np.concatenate((circuit.two_ports.ravel(), circuit.shunts))
    controls = table["bus"], table["voltage_setpoint_pu"], *circuit.stated_reactive_limits()
    parts = admittances.real, admittances.imag, circuit.load_mvar, circuit.fixed_mvar, *controls
    return projections(np.concatenate(parts))


def _ac_rules(grid: Grid) -> dict[str, Any]:
    """What release 0.3.0 did not record.

    Its `ac_data` differ where a generator has no reactive range, as that then held a voltage.
    """
    circuit = ac_of(grid).circuit
    frees = circuit.equipment.generators["ignores_mvar_limits"]
    rules = np.concatenate((circuit.ratings.measure, circuit.ratings.weights.ravel(), frees))
    has_fixed = (np.equal(*circuit.stated_reactive_limits()) & ~circuit.holds).any()
    return {"ac_rules": projections(rules), "has_fixed_mvar": bool(has_fixed)}


def _same_ac_data(one: dict[str, Any], other: dict[str, Any]) -> bool:
    if {each.get("flow") for each in (one, other)} == {"ac"}:
        if {each.get("has_fixed_mvar") for each in (one, other)} == {True, None}:
            return True
        if not same_projections(one.get("ac_rules"), other.get("ac_rules")):
            return False
    return same_projections(one.get("ac_data", []), other.get("ac_data", []))


def same_grid(one: dict[str, Any], other: dict[str, Any]) -> bool:
    """Whether two fingerprints are of the same data, under whatever name."""
    return (
        all(one[key] == other[key] for key in ("buses", "lines", "wiring"))
        and np.allclose(one["checksums"], other["checksums"], rtol=CHECKSUM_TOLERANCE, atol=0)
        and same_projections(one.get("projections"), other.get("projections"))
        and all(
            same_projections(one.get(key, []), other.get(key, []))
            for key in ("phase_shifts", "external_grids")
        )
        and _same_ac_data(one, other)
    )


def require_same_grid(what: str, made_for: dict[str, Any], given: dict[str, Any]) -> None:
    if not same_grid(made_for, given):
        theirs, ours = (f"{g['name']} ({g['buses']} buses)" for g in (made_for, given))
        if theirs == ours:
            ours = "this version of it, whose lines, limits or dispatch differ"
        hint = (
            _flow_hint(made_for, given) or _dc_hint(made_for, given) or _shift_hint(made_for, given)
        )
        raise ValueError(f"{what} was made for another grid: {theirs}, not {ours}{hint}")


def _flow_hint(made_for: dict[str, Any], given: dict[str, Any]) -> str:
    flow = made_for.get("flow", "dc")
    if made_for["wiring"] != given["wiring"] or flow == given.get("flow", "dc"):
        return ""
    return f'; its grid had {flow.upper()} flows, as with flow="{flow}" (--flow {flow})'


def _dc_hint(made_for: dict[str, Any], given: dict[str, Any]) -> str:
    related = any(made_for[key] == given[key] for key in ("name", "wiring"))
    if not related or made_for.get("dc_power") == given.get("dc_power"):
        return ""
    state, option = ("held the", "fixed") if made_for.get("dc_power") else ("had no", "ignore")
    return (
        f'; its grid {state} power of DC lines, as with dc_lines="{option}" (--dc-lines {option})'
    )


def _shift_hint(made_for: dict[str, Any], given: dict[str, Any]) -> str:
    had_shifts = "phase_shifts" in made_for
    if made_for["wiring"] != given["wiring"] or had_shifts == ("phase_shifts" in given):
        return ""
    state, option = ("had", "fixed") if had_shifts else ("had no", "ignore")
    how = f'phase_shifts="{option}" (--phase-shifts {option})'
    return f"; its grid {state} phase shifts, as with {how}"
