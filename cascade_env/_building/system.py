"""The equipment of a case that is in service, summed by bus and balanced in each island."""

from typing import Any

import numpy as np

from cascade_env._building.options import Options
from cascade_env._grid import Grid
from cascade_env._grid.equipment import EXTERNAL_GRID
from cascade_env._kernels.dc.circuit import Circuit, first_in_each_island, sum_by
from cascade_env._kernels.dc.layout import ZERO_REACTANCE
from cascade_env._readers.common.case import GENERATOR_BUS, ISOLATED_BUS, SLACK_BUS, Case, positions
from cascade_env._readers.common.converters import dc_power, working_ends
from cascade_env._readers.common.text import count, listing, megawatts
from cascade_env._support import Bools, Floats, Ints

ROUNDING = 1e-9  # a relative imbalance that is not worth correcting
NEGLIGIBLE = 1e-6  # of the grid's demand


class System:
    """Powers are in MW by bus. `balance` changes them, and a redispatch sets `output`."""

    def __init__(self, case: Case, options: Options) -> None:
        buses, generators, lines = case.buses, case.generators, case.lines
        self.case, self.remarks = case, case.remarks
        start = positions(buses.ids, lines.from_bus, lines.place)
        end = positions(buses.ids, lines.to_bus, lines.place)
        host = positions(buses.ids, generators.bus, generators.place)
        self.kept = kept = buses.kind != ISOLATED_BUS
        self.live = live = (lines.status > 0) & kept[start] & kept[end]
        self.running = running = (generators.status > 0) & kept[host]
        if not live.any():
            raise ValueError(f"{case.origin}: no line is in service")
        self._report_omissions()

        def by_bus(values: Floats) -> Floats:
            return sum_by(host[running], values[running], len(kept))[kept]

        self.ids, self.load, self.angle = buses.ids[kept], buses.load[kept], buses.angle[kept]
        if self.ids.dtype.kind == "f":
            self.ids = self.ids.astype(np.int64)
        self.kind, self.has_generator = buses.kind[kept], by_bus(generators.status) > 0
        self.output = self.own_output = by_bus(generators.output)
        # A generator whose range is unknown or empty keeps its output.
        ranged = generators.least <= generators.most
        self.least = by_bus(np.where(ranged, generators.least, generators.output))
        self.most = by_bus(np.where(ranged, generators.most, generators.output))
        kinds = np.asarray(generators.details.get("kind", np.full(len(host), "")))
        self.is_external = (kinds == EXTERNAL_GRID)[running]
        self.are_balancing = options.external_grids == "balancing" and self.is_external.any()
        capacity = self._balancing(kinds) if self.are_balancing else generators.capacity
        rated, self.capacities = np.isfinite(capacity), capacity[running]
        self.capacity = by_bus(np.where(rated, capacity, 0))
        self.open_ended = by_bus(1.0 * ~rated) > 0  # it has a generator without a finite Pmax
        self._rated_output = by_bus(np.where(rated, generators.output, 0))
        self.dc_ends = working_ends(case, options.dc_lines)
        self.sent, self.received = (power[kept] for power in dc_power(self.dc_ends, len(kept)))
        self.position = position = np.cumsum(kept) - 1  # of each of the case's buses in the grid
        self.host = position[host[running]]
        self.circuit = Circuit(
            position[start[live]], position[end[live]], lines.reactance[live], len(self.ids)
        )
        self.limit = lines.rating[live]
        self.slacks = self._find_slacks()
        degrees = np.nan_to_num(lines.shift[live], posinf=0, neginf=0)
        degrees = np.where(np.abs(degrees) > 180, (degrees + 180) % 360 - 180, degrees)
        self.source_shift = np.radians(degrees) * case.base_mva
        self.is_ac = options.flow == "ac"
        self.shares_surplus = options.slack == "sharing"
        self.excess_surplus_mw = 0.0  # of the islands where a slack generator would become a load
        self.given_up = np.zeros(len(self.host))  # of that surplus, by each running generator
        self.voltage: Any = None  # complex, once the AC power flow has been solved
        self.applies_shifts = options.phase_shifts == "fixed" or self.is_ac
        self.shift = self._shifts_that_matter() if self.applies_shifts else np.zeros(len(degrees))

    def _balancing(self, kinds: Any) -> Floats:
        """The generators' capacities, where an external grid with no limit can serve everything."""
        generators, buses = self.case.generators, self.case.buses
        stated = np.asarray(generators.details.get("max_mw", generators.capacity), float)
        everything = np.nansum(np.abs(buses.load)) + np.nansum(np.abs(generators.output))
        unlimited = np.where(np.isfinite(stated), stated, everything)
        return np.where(kinds == EXTERNAL_GRID, unlimited, generators.capacity)

    def _shifts_that_matter(self) -> Floats:
        """None, if they add up to 0 around every loop. The problem then stays linear."""
        shift = self.source_shift
        rounding = 1e-11 * np.abs(shift * self.circuit.susceptance).max()
        drives_flow = np.abs(self.circuit.loop_flows(shift)).max() > ROUNDING + rounding
        return shift if drives_flow else np.zeros(len(shift))

    def _report_omissions(self) -> None:
        masks = (("bus", self.kept), ("line", self.live), ("generator", self.running))
        unused = [count(int((~mask).sum()), noun) for noun, mask in masks if not mask.all()]
        if unused:
            self.remarks.note(f"Left out as isolated or out of service: {', '.join(unused)}.")
        if idle := np.nansum(self.case.buses.load[~self.kept]):
            self.remarks.note(f"The isolated buses have {megawatts(idle)} of load.")
        if zeros := int((self.case.lines.reactance[self.live] == 0).sum()):
            self.remarks.note(
                f"The reactance of {count(zeros, 'line')} is 0, "
                f"which counts as {ZERO_REACTANCE:g} of the median reactance."
            )

    @property
    def net_load(self) -> Floats:
        """All that the generators must cover."""
        return self.load + self.sent - self.received

    @property
    def supply(self) -> Floats:
        return np.maximum(self.output, 0) + np.maximum(-self.load, 0) + self.received

    @property
    def demand(self) -> Floats:
        return np.maximum(self.load, 0) + np.maximum(-self.output, 0) + self.sent

    @property
    def fixed_supply(self) -> Floats:
        """What no generator supplies."""
        return np.maximum(-self.load, 0) + self.received

    def other_load(self) -> dict[str, Floats]:
        """By kind, the parts of each bus's `load` that are no customer's."""
        own_load = self.case.buses.load[self.kept]
        served = np.divide(self.load, own_load, out=np.zeros(len(own_load)), where=own_load > 0)
        return {
            kind: served * power[self.kept].clip(0, np.maximum(own_load, 0))
            for kind, power in self.case.buses.other_load.items()
        }

    def grid(self) -> Grid:
        # What has no Pmax counts with its present output.
        unrated = np.where(self.open_ended, np.maximum(self.output - self._rated_output, 0), 0)
        most = np.maximum(self.capacity + unrated, 0) + np.maximum(-self.load, 0) + self.received
        try:
            return Grid(
                from_bus=self.circuit.from_bus,
                to_bus=self.circuit.to_bus,
                reactance=self.circuit.reactance,
                limit=self.limit,
                supply=self.supply,
                max_supply=most,
                demand=self.demand,
                phase_shift=self.shift,
                bus_ids=self.ids,
                name=self.case.name,
            )
        except ValueError as error:
            raise ValueError(f"{self.case.origin}: {error}") from None

    def balance(self) -> None:
        circuit, slacks = self.circuit, self.slacks
        if circuit.n_islands > 1:
            self.remarks.note(f"The grid has {circuit.n_islands:,} islands, each balanced alone.")
        if self._without_slack.any():
            self._scale_down()
        if not len(slacks):
            return
        if self.slacks_share:
            self.remarks.note("Slacks in one island share its mismatch so as to hold their angles.")
        injection = self.output - self.net_load
        if self.applies_shifts and self.slacks_share:
            injection = injection + circuit.shift_injections(self.source_shift)
        change = self._slack_changes(injection, self.angle)
        self.output = self.output.copy()
        if not self.is_ac:  # there the mismatch is known only with the losses
            takes = ~self._share_surplus(change)[slacks]
            slacks, change = slacks[takes], change[takes]
            self._report_mismatch(slacks, change)
        self.output[slacks] += change

    def _report_mismatch(self, slacks: Ints, change: Floats) -> None:
        if not len(slacks):
            return
        if len(slacks) == 1:
            takers = f"Slack bus {self.ids[slacks[0]]} takes"
        else:
            takers = f"{len(slacks):,} slack buses take"
        self.remarks.note(
            f"{takers} the case's mismatch of {round(change.sum(), 6) + 0.0:+,.6g} MW."
        )

    def _share_surplus(self, change: Floats) -> Bools:
        """Turn down all generators alike, in the islands where `change` makes a slack a load.

        Return the buses of those islands, or none if the options leave the surplus to the slacks.
        """
        slacks, size, totals = self.slacks, len(self.ids), self.circuit.island_totals
        own = self.output[slacks]
        # An external grid may export, and an idle unit with a negative minimum may pump.
        is_plant = (own > 0) | ((own == 0) & (self.least[slacks] >= 0))
        is_plant &= ~np.isin(slacks, self.host[self.is_external])
        would_draw = is_plant & (own + change < -NEGLIGIBLE * self.demand.sum())
        supplied = self.case.generators.output[self.running].clip(0)
        surplus = -totals(sum_by(slacks, change, size))
        generation = totals(sum_by(self.host, supplied, size))
        is_affected = totals(sum_by(slacks, 1.0 * would_draw, size)) > 0
        is_affected &= (surplus > 0) & (surplus <= generation)
        self.excess_surplus_mw = -float(change[is_affected[slacks]].sum()) + 0.0
        if not (self.shares_surplus and is_affected.any()):
            return np.zeros(size, bool)
        share = np.divide(surplus, generation, out=np.zeros(size), where=is_affected)
        self.given_up = share[self.host] * supplied
        is_rated = np.isfinite(self.capacities)
        self.output -= self.given_up_by_bus
        self._rated_output = self._rated_output - sum_by(self.host, self.given_up * is_rated, size)
        self.remarks.note(
            f"The case's surplus of {megawatts(self.excess_surplus_mw)} would turn the slack at "
            f"bus {listing(self.ids[slacks[would_draw & is_affected[slacks]]], 4)} into a load, so "
            "all generators of its island give it up, in proportion to their output."
        )
        return is_affected

    @property
    def given_up_by_bus(self) -> Floats:
        return sum_by(self.host, self.given_up, len(self.ids))

    def flow_changes(self, injection: Floats) -> Floats:
        """What more injections do to the flows, when the slacks or else all supplies make up."""
        supply = np.where(self._without_slack, self.supply, 0)
        totals = self.circuit.island_totals
        share = np.divide(supply, totals(supply), out=np.zeros(len(supply)), where=supply > 0)
        injection = injection - share * totals(injection)
        injection[self.slacks] += self._slack_changes(injection, np.zeros(len(injection)))
        return self.circuit.flows(injection)

    @property
    def _without_slack(self) -> Bools:
        """The buses of islands without a slack."""
        return ~np.isin(self.circuit.island, self.circuit.island[self.slacks])

    @property
    def slacks_share(self) -> bool:
        return len(np.unique(self.circuit.island[self.slacks])) < len(self.slacks)

    def _slack_changes(self, injection: Floats, angle: Floats) -> Floats:
        circuit, slacks = self.circuit, self.slacks
        if self.slacks_share:
            return circuit.slack_injections(injection, slacks, angle) - injection[slacks]
        return -circuit.island_totals(injection)[slacks]

    def _find_slacks(self) -> Ints:
        """MATPOWER's rule, for each island: its slacks with a generator, else its first PV bus."""
        island = self.circuit.island
        named = np.flatnonzero(self.has_generator & (self.kind == SLACK_BUS))
        spare = self.has_generator & (self.kind == GENERATOR_BUS) & ~np.isin(island, island[named])
        stand_ins = first_in_each_island(np.flatnonzero(spare), island)
        if len(stand_ins):
            self.remarks.note(
                f"In {count(len(stand_ins), 'island')} no slack bus has a generator in service, "
                "so the first generator bus stands in."
            )
        return np.concatenate((named, stand_ins))

    def _scale_down(self) -> None:
        """The model's own rebalancing, for the islands without a slack."""
        supply, demand = map(self.circuit.island_totals, (self.supply, self.demand))
        uneven = self._without_slack & ~np.isclose(supply, demand, rtol=ROUNDING, atol=0)
        kept = np.ones((2, len(self.ids)))
        np.divide(demand, supply, out=kept[0], where=uneven & (supply > demand))
        np.divide(supply, demand, out=kept[1], where=uneven & (demand > supply))
        if spilled := self.supply @ (1 - kept[0]):
            self.remarks.note(f"Supply exceeded demand and was scaled down by {spilled:,.6g} MW.")
        if unserved := self.demand @ (1 - kept[1]):
            self.remarks.warn(f"Left out for lack of supply: {unserved:,.6g} MW of demand.")
        if lopsided := self.received @ (1 - kept[0]) + self.sent @ (1 - kept[1]):
            self.remarks.warn(
                f"Scaling takes {megawatts(lopsided)} from DC lines at the end that has no slack; "
                "their other ends keep their power."
            )
        self.output = self.output * np.where(self.output > 0, kept[0], kept[1])
        self._rated_output = self._rated_output * np.where(self.output > 0, kept[0], kept[1])
        self.load = self.load * np.where(self.load > 0, kept[1], kept[0])
        self.sent, self.received = self.sent * kept[1], self.received * kept[0]
