"""From a case to a grid: what is in service, the balance of each island, limits and dispatch."""

import numpy as np

from cascade_env._grid import Grid, check_size
from cascade_env._kernels.flow import PowerFlowError
from cascade_env._kernels.layout import ZERO_REACTANCE
from cascade_env._readers.case import (
    GENERATOR_BUS,
    ISOLATED_BUS,
    SLACK_BUS,
    Case,
    Remarks,
    check_values,
    positions,
)
from cascade_env._readers.circuit import Circuit
from cascade_env._readers.redispatch import TARGET_LOADING, NoDispatchError, redispatch
from cascade_env._readers.text import count
from cascade_env._support import Bools, Floats, Ints

UNRATED = (0, 9900)  # the ratings that stand for no limit
LIMITS_NOTE = "Limits are "  # how every note on the limits begins
ROUNDING = 1e-9  # a relative imbalance that is not worth correcting


def build_grid(case: Case, limits: str, dispatch: str) -> Grid:
    """The case as the model sees it. What was decided on the way joins `case.remarks`."""
    try:
        check_size(len(case.buses.ids), len(case.lines.status))
    except ValueError as error:
        raise ValueError(f"{case.origin}: {error}") from None
    check_values(case)
    system, remarks = _System(case), case.remarks
    try:
        system.balance()
        grid = system.grid()
        flows = grid.flows()
    except PowerFlowError as error:
        raise PowerFlowError(f"{case.origin}: {error}") from None
    if not grid.demand.any():
        raise ValueError(f"{case.origin}: the grid has no demand that a generator can reach")

    rated = int(np.isfinite(grid.limit).sum())
    if limits == "margin" or (limits == "auto" and not rated):
        remarks.note("The dispatch is the case's own.")
        return with_margin(grid.replace(notes=remarks.notes))
    remarks.note(f"{LIMITS_NOTE}the case's ratings: {rated:,} of {grid.n_lines:,} lines have one.")
    overloaded = np.abs(flows) >= grid.limit
    if not overloaded.any():
        remarks.note(f"The dispatch is the case's own; {_worst_loading(grid)}.")
    elif dispatch == "file":
        remarks.note(f"The dispatch is the case's own, and {_overloads(grid)}.")
    else:
        grid = _relieve(system, grid, overloaded, remarks)
    return grid.replace(notes=remarks.notes)


def with_margin(grid: Grid) -> Grid:
    notes = [note for note in grid.notes if not note.startswith(LIMITS_NOTE)]
    reason = "" if np.isfinite(grid.limit).any() else ", as no line has a rating"
    notes.append(f"{LIMITS_NOTE}1.2 times each line's base flow plus 1 MW{reason}.")
    return grid.replace(limit=1.2 * np.abs(grid.flows()) + 1, notes=notes)


class _System:
    """The equipment of a case that is in service, with the generators summed by bus."""

    def __init__(self, case: Case) -> None:
        buses, generators, lines = case.buses, case.generators, case.lines
        self.name, self.remarks = case.name, case.remarks
        start = positions(buses.ids, lines.from_bus, lines.place)
        end = positions(buses.ids, lines.to_bus, lines.place)
        host = positions(buses.ids, generators.bus, generators.place)
        kept = buses.kind != ISOLATED_BUS
        live = (lines.status > 0) & kept[start] & kept[end]
        running = (generators.status > 0) & kept[host]
        if not live.any():
            raise ValueError(f"{case.origin}: no line is in service")
        self._report_omissions(case, kept, live, running)

        def by_bus(values: Floats) -> Floats:
            return np.bincount(host[running], values[running], len(kept))[kept].astype(float)

        self.ids, self.load, self.angle = buses.ids[kept], buses.load[kept], buses.angle[kept]
        if self.ids.dtype.kind == "f":
            self.ids = self.ids.astype(np.int64)
        self.kind, self.has_generator = buses.kind[kept], by_bus(generators.status) > 0
        self.output = by_bus(generators.output)
        # A generator whose range is unknown or empty keeps its output.
        ranged = generators.least <= generators.most
        self.least = by_bus(np.where(ranged, generators.least, generators.output))
        self.most = by_bus(np.where(ranged, generators.most, generators.output))
        position = np.cumsum(kept) - 1
        self.circuit = Circuit(
            position[start[live]], position[end[live]], lines.reactance[live], len(self.ids)
        )
        unrated = np.isin(lines.rating[live], UNRATED)
        self.limit = np.where(unrated, np.inf, lines.rating[live])

    def _report_omissions(self, case: Case, kept: Bools, live: Bools, running: Bools) -> None:
        masks = (("bus", kept), ("line", live), ("generator", running))
        unused = [count(int((~mask).sum()), noun) for noun, mask in masks if not mask.all()]
        if unused:
            self.remarks.note(f"Left out as isolated or out of service: {', '.join(unused)}.")
        if shifts := int(np.count_nonzero(case.lines.shift[live])):
            self.remarks.unmodelled(shifts, "phase shift")
        if zeros := int((case.lines.reactance[live] == 0).sum()):
            self.remarks.note(
                f"The reactance of {count(zeros, 'line')} is 0, "
                f"which counts as {ZERO_REACTANCE:g} of the median reactance."
            )

    def grid(self) -> Grid:
        return Grid(
            from_bus=self.circuit.from_bus,
            to_bus=self.circuit.to_bus,
            reactance=self.circuit.reactance,
            limit=self.limit,
            supply=np.maximum(self.output, 0) + np.maximum(-self.load, 0),
            max_supply=np.maximum(np.nan_to_num(self.most, posinf=0), 0)
            + np.maximum(-self.load, 0),
            demand=np.maximum(self.load, 0) + np.maximum(-self.output, 0),
            bus_ids=self.ids,
            name=self.name,
        )

    def balance(self) -> None:
        circuit, slacks = self.circuit, self._slacks()
        if circuit.n_islands > 1:
            self.remarks.note(f"The grid has {circuit.n_islands:,} islands, each balanced alone.")
        led = np.isin(circuit.island, circuit.island[slacks])
        if not led.all():
            self._scale_down(~led)
        if not len(slacks):
            return
        injection = self.output - self.load
        if len(np.unique(circuit.island[slacks])) < len(slacks):
            change = circuit.slack_injections(injection, slacks, self.angle) - injection[slacks]
            self.remarks.note("Slacks in one island share its mismatch so as to hold their angles.")
        else:
            change = -circuit.island_totals(injection)[slacks]
        self.output[slacks] += change
        if len(slacks) == 1:
            takers = f"Slack bus {self.ids[slacks[0]]} takes"
        else:
            takers = f"{len(slacks):,} slack buses take"
        self.remarks.note(f"{takers} the case's mismatch of {round(change.sum(), 6):+,.6g} MW.")

    def _slacks(self) -> Ints:
        """MATPOWER's rule, for each island: its slacks with a generator, else its first PV bus."""
        island = self.circuit.island
        named = np.flatnonzero(self.has_generator & (self.kind == SLACK_BUS))
        spare = self.has_generator & (self.kind == GENERATOR_BUS) & ~np.isin(island, island[named])
        stand_ins = np.flatnonzero(spare)[np.unique(island[spare], return_index=True)[1]]
        if len(stand_ins):
            self.remarks.note(
                f"In {count(len(stand_ins), 'island')} no slack bus has a generator in service, "
                "so the first generator bus stands in."
            )
        return np.concatenate((named, stand_ins))

    def _scale_down(self, unled: Bools) -> None:
        """The model's own rebalancing, for the buses of islands without a slack."""
        grid = self.grid()
        supply, demand = map(self.circuit.island_totals, (grid.supply, grid.demand))
        uneven = unled & ~np.isclose(supply, demand, rtol=ROUNDING, atol=0)
        kept = np.ones((2, grid.n_buses))
        np.divide(demand, supply, out=kept[0], where=uneven & (supply > demand))
        np.divide(supply, demand, out=kept[1], where=uneven & (demand > supply))
        self.output = self.output * np.where(self.output > 0, kept[0], kept[1])
        self.load = self.load * np.where(self.load > 0, kept[1], kept[0])
        if spilled := grid.supply @ (1 - kept[0]):
            self.remarks.note(f"Supply exceeded demand and was scaled down by {spilled:,.6g} MW.")
        if unserved := grid.demand @ (1 - kept[1]):
            self.remarks.warn(f"Left out for lack of supply: {unserved:,.6g} MW of demand.")


def _relieve(system: _System, grid: Grid, overloaded: Bools, remarks: Remarks) -> Grid:
    circuit, before = system.circuit, system.output
    troubled = np.isin(circuit.island, circuit.island[circuit.from_bus[overloaded]])
    least, most = (np.where(troubled, bound, before) for bound in (system.least, system.most))
    limit = np.where(troubled[circuit.from_bus], grid.limit, np.inf)
    try:
        system.output = redispatch(circuit, limit, system.load, before, least, most)
    except NoDispatchError as reason:
        remarks.warn(
            f"The dispatch is the case's own, and {_overloads(grid)}. {reason}; "
            'limits="margin" gives limits that fit the flows.'
        )
        return grid
    relieved = system.grid()
    moved = np.abs(system.output - before).sum() / 2
    tight = int((np.abs(relieved.flows()) > (TARGET_LOADING + 1e-4) * limit).sum())
    remarks.warn(
        f"Redispatched {moved:,.6g} MW within the generators' limits, as the case's own dispatch "
        f"{_overloads(grid)}. Now {_worst_loading(relieved)}"
        + (f", with {count(tight, 'line')} above {TARGET_LOADING:.0%}" if tight else "")
        + '; dispatch="file" keeps the original.'
    )
    return relieved


def _worst_loading(grid: Grid) -> str:
    return f"the highest loading is {(np.abs(grid.flows()) / grid.limit).max():.1%}"


def _overloads(grid: Grid) -> str:
    loading = np.abs(grid.flows()) / grid.limit
    lines = count(int((loading >= 1).sum()), "line")
    return f"overloads {lines} before any outage (up to {loading.max():.0%})"
