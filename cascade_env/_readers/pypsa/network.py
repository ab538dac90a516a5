"""A network's electrical buses and what is connected to them, as its `lpf` takes them."""

import re
from typing import Any

import numpy as np

from cascade_env._grid import check_size
from cascade_env._kernels.dc.circuit import first_in_each_island, sum_by
from cascade_env._kernels.islands import islands
from cascade_env._readers.common import converters
from cascade_env._readers.common.case import (
    LOAD_BUS,
    SLACK_BUS,
    Buses,
    Case,
    Converters,
    Generators,
    Remarks,
    positions,
    require,
)
from cascade_env._readers.common.frames import chosen, stacked
from cascade_env._readers.common.libraries import calling
from cascade_env._readers.common.text import count, listing, megawatts
from cascade_env._readers.csv.columns import bus_arrays
from cascade_env._readers.pypsa import details
from cascade_env._readers.pypsa.branches import Branches
from cascade_env._readers.pypsa.merit_order import cost_blocks, merit_order
from cascade_env._readers.pypsa.shedding import report_shedding, sheds_load
from cascade_env._readers.pypsa.snapshot import Component, snapshot_position
from cascade_env._support import Bools, Floats, Ints

_READ = [
    "buses",
    "lines",
    "transformers",
    "links",
    "processes",
    "loads",
    "shunt_impedances",
    "generators",
    "storage_units",
    "stores",
]
_HARMLESS = [
    "carriers",
    "global_constraints",
    "line_types",
    "transformer_types",
    "shapes",
    "sub_networks",
]
KNOWN_TABLES = (*_READ, *_HARMLESS)
_UNNAMED = ("", "Unnamed Network")


def from_network(
    network: Any, name: str, origin: str, snapshot: Any, remarks: Remarks | None = None
) -> Case:
    if network.has_scenarios:
        raise ValueError(
            f"{origin}: it has several scenarios ({listing(network.scenarios)}); "
            "take one with PyPSA's get_scenario"
        )
    remarks = remarks or Remarks()
    at = snapshot_position(network, snapshot, origin, remarks)
    return _Network(network, at, origin, remarks).case("pypsa" if name in _UNNAMED else name)


class _Network:
    def __init__(self, network: Any, at: int, origin: str, remarks: Remarks) -> None:
        self.origin, self.remarks = origin, remarks
        present = list(network.components.keys())
        with calling("pypsa", origin, "give the network's tables"):
            self.parts = {n: Component(network, n, at, origin) for n in present if n in _READ}
        for name in present:
            if name not in KNOWN_TABLES and len(rows := network.components[name].static):
                remarks.left_out(f"the table {name} of {count(len(rows), 'row')}")
        self.names = self.parts["buses"].rows.index.to_numpy(str)
        branches = self.parts["lines"], self.parts["transformers"]
        try:
            check_size(len(self.names), sum(map(len, branches)))
        except ValueError as error:
            raise ValueError(f"{origin}: {error}") from None
        self.start, self.end = (
            np.concatenate([self._buses(part, side) for part in branches])
            for side in ("bus0", "bus1")
        )
        # Heat, hydrogen and the like have buses too, but no lines.
        self.electric = self.parts["buses"].names("carrier") == "AC"
        self.electric[self.start] = self.electric[self.end] = True
        ids = bus_arrays(self.names[self.electric].tolist())[0]
        self.ids = np.zeros(len(self.names), ids.dtype)
        self.ids[self.electric] = ids
        sizes = (("generators", "p_nom_opt"), ("lines", "s_nom_opt"), ("links", "p_nom_opt"))
        self.optimised = any((self.parts[part].numbers(size) > 0).any() for part, size in sizes)
        self.branches = Branches(network, self.parts, self.optimised, origin)
        built = self.branches.is_built
        self.island = islands(self.start[built], self.end[built], len(self.names))
        generators = self.parts["generators"]
        sheds = sheds_load(generators)
        self.shedding, self.parts["generators"] = generators.only(sheds), generators.only(~sheds)
        self.load = np.zeros(len(self.names))
        # Each block: bus, output, least, most, marginal cost, and whether it is the slack.
        self.units: list[Floats] = []
        self.unit_places: list[str] = []
        self.unit_details: list[dict[str, Any]] = []
        self.charging = np.zeros(len(self.names))  # the part of `load` that links put into stores

    def _buses(self, part: Component, attribute: str = "bus") -> Ints:
        return positions(self.names, part.names(attribute), part.place)

    def case(self, name: str) -> Case:
        self._add_loads()
        shunt = self._shunts()
        for table in ("generators", "storage_units", "stores"):
            self._add_units(self.parts[table], "" if table == "generators" else "storage")
        links = [self._links(self.parts[t]) for t in ("links", "processes") if t in self.parts]
        self._subtract_shed_load()
        host, output, least, most, cost, is_slack = np.hstack(self.units)
        host, load = host.astype(int), self.load + shunt
        kind = np.full(len(self.names), float(LOAD_BUS))
        ranked = np.argsort(-is_slack[: len(self.parts["generators"])], kind="stable")
        slacks = first_in_each_island(ranked, self.island[host])  # generators, not buses
        if self._lacks_dispatch(host, output, most, is_slack > 0):
            net_load = load + sum(sum_by(ends.bus, ends.drawn, len(load)) for ends in links)
            cost[len(self.parts["generators"]) :] = np.inf  # the price of stored energy is unknown
            unit, fixed, width, price = cost_blocks(self.parts["generators"], output, most, cost)
            needed = sum_by(self.island, net_load)
            taken = merit_order(self.island[host[unit]], fixed, width, price, needed)
            output = sum_by(unit, taken, len(host))
            self.remarks.warn(
                "The network has no dispatch, so the generators with the lowest marginal_cost "
                f"supply {megawatts(output[self.electric[host]].sum())}. For another, set p_set "
                "or optimise it first."
            )
        else:
            kind[host[slacks]] = SLACK_BUS
        kept, units = np.flatnonzero(self.electric), np.flatnonzero(self.electric[host])
        self._report_other_carriers()
        # A Pmax of 0 is PyPSA's default, which a power flow never looks at.
        capacity = np.where((most == 0) & ((output > 0) | (is_slack > 0)), np.nan, most)
        lines = self.branches.lines(self.ids, self.start, self.end, self.remarks)
        bus_place = self.parts["buses"].place
        bus_types, set_points = details.voltage_control(self.parts, host, slacks)
        unit_details = stacked(self.unit_details)
        unit_details |= {"max_mw": capacity, "voltage_setpoint_pu": set_points}
        bus_details = details.bus_details(self.parts, self._buses, self.ids)
        bus_details |= {"type": bus_types, "shunt_mw": shunt}
        return Case(
            name,
            self.origin,
            Buses(
                self.ids[kept],
                kind[kept],
                load[kept],
                np.zeros(len(kept)),
                lambda row: bus_place(kept[row]),
                {"shunts": shunt[kept], "storage": self.charging[kept]},
                chosen(bus_details, kept),
            ),
            Generators(
                self.ids[host[units]],
                output[units],
                np.minimum(least, output)[units],
                np.maximum(most, output)[units],
                capacity[units],
                np.ones(len(units)),
                lambda row: self.unit_places[units[row]],
                chosen(unit_details, units),
            ),
            lines,
            self.remarks,
            base_mva=1.0,
            converters=converters.joined([ends._replace(bus=self.ids[ends.bus]) for ends in links]),
            solved=self.branches.results(),
            doubtful_lines=self.branches.doubtful(lines, self.start, self.end),
            for_ac=details.checked_for_ac,
        )

    def _add_loads(self) -> None:
        loads = self.parts["loads"]
        power = -loads.numbers("sign") * loads.numbers("p_set")
        require(np.isfinite(power), loads.place, power, "the load is {}")
        self.load += sum_by(self._buses(loads), power, len(self.names))

    def _subtract_shed_load(self) -> None:
        """Take shed load off the demand, so the flows match the solution's."""
        if not len(part := self.shedding):
            return
        power = part.numbers("sign") * np.where(np.isnan(part.power()), 0, part.power())
        require(np.isfinite(power), part.place, power, "the shed load is {}")
        shed = sum_by(self._buses(part), power, len(self.names))
        report_shedding(len(part), shed[self.electric], self.load[self.electric], self.remarks)
        self.load -= shed

    def _shunts(self) -> Floats:
        shunts = self.parts["shunt_impedances"]
        at = self._buses(shunts)
        power = -shunts.numbers("sign") * shunts.numbers("g")
        power *= self.parts["buses"].numbers("v_nom")[at] ** 2
        return sum_by(at, power, len(self.names))

    def _add_units(self, part: Component, kind: str) -> None:
        sign, power = (
            part.numbers("sign"),
            np.nan_to_num(part.power(), posinf=np.inf, neginf=-np.inf),
        )
        size = part.available(self.optimised)
        bounds = np.sort([sign * size * part.numbers(b) for b in ("p_min_pu", "p_max_pu")], axis=0)
        # A store has no range, and a redispatch starts no charging.
        least, most = np.where(np.isnan(bounds), sign * power, bounds)
        least = np.where(most > 0, np.maximum(least, 0), sign * power)
        named = part.names("control") == "Slack" if "control" in part.rows else sign * 0
        cost = part.numbers("marginal_cost") / sign
        self.units.append(np.array([self._buses(part), sign * power, least, most, cost, named]))
        self.unit_places += map(part.place, range(len(part)))
        self.unit_details.append(details.unit_details(part, kind, bounds[0]))

    def _links(self, part: Component) -> Converters:
        """The links between electrical buses.

        A link with only one electrical end counts as a load or a generator.
        """
        power = part.power("p0" if "efficiency" in part.rows else "p")
        size = part.available(self.optimised) * part.numbers("p_max_pu")
        bus, drawn, capacity = self._ports(part, np.nan_to_num(power), size)
        electric = (bus >= 0) & self.electric[bus]
        is_dc = electric.sum(axis=0) > 1
        if (unset := np.isnan(power) & is_dc).any():
            what = f"the power of {count(int(unset.sum()), 'link')}, which is not set"
            self.remarks.left_out(what, np.nansum(size[unset]) or None)
        stores = details.feeds_storage(self.parts, self._buses, np.where(electric, -1, bus))
        ids, supplying = part.ids(), []
        for port, row in zip(*np.nonzero(electric & ~is_dc), strict=True):
            most = max(capacity[port, row], 0)
            if drawn[port, row] > 0 or not (most or drawn[port, row]):
                self.load[bus[port, row]] += drawn[port, row]
                self.charging[bus[port, row]] += drawn[port, row] * stores[row]
            else:
                self.units.append(np.array([[bus[port, row], -drawn[port, row], 0, most, 0, 0]]).T)
                self.unit_places.append(part.place(row))
                supplying.append(row)
        self.unit_details.append(chosen(details.link_details(part), np.array(supplying, int)))
        port, row = np.nonzero(electric & is_dc)
        ends = bus[port, row], drawn[port, row], row
        return Converters(*ends, lambda end: part.place(row[end]), dict(enumerate(ids)))

    def _ports(self, part: Component, power: Floats, size: Floats) -> tuple[Ints, Floats, Floats]:
        """By port and row: the bus or -1, the MW drawn from it, and the most that it can get."""
        ports = [label[3:] for label in part.rows if re.fullmatch(r"bus\d+", str(label))]
        bus = np.full((len(ports), len(part)), -1)
        drawn, most = np.zeros((2, *bus.shape))
        is_link, nominal = "efficiency" in part.rows, part.numbers("p_nom")
        for at, port in enumerate(ports):
            names = part.rows[f"bus{port}"].fillna("").to_numpy(str)
            used = names != ""
            found = positions(self.names, np.where(used, names, self.names[0]), part.place)
            bus[at] = np.where(used, found, -1)
            suffix = "" if is_link and port == "1" else port
            name = ("efficiency" if is_link else "rate") + suffix
            rate = np.full(len(part), -1.0) if is_link and port == "0" else part.numbers(name)
            most[at] = rate * size
            for row, curve in part.curves(name).items():
                if nominal[row]:
                    rate[row] = curve.efficiency(power[row] / nominal[row])
                    most[at, row] = nominal[row] * curve.most_output(size[row] / nominal[row])
            # After a delay, a port has the power of an earlier snapshot.
            is_late = self.optimised & (part.optional_numbers(f"delay{suffix}", 0) > 0)
            drawn[at] = np.where(is_late, part.optional_numbers(f"p{port}", 0), -rate * power)
        return bus, drawn, most

    def _lacks_dispatch(self, host: Ints, output: Floats, most: Floats, is_slack: Bools) -> bool:
        """Whether the network awaits an optimisation, and is not meant for its slack to feed."""
        units = self.electric[host]
        real = units & (np.arange(len(host)) < len(self.parts["generators"]))
        if output[real].any() or self.optimised or not most[units & ~is_slack].any():
            return False
        by_slacks = np.where(most == 0, np.inf, most)[units & is_slack].sum()
        return bool(by_slacks < self.load[self.electric].sum())

    def _report_other_carriers(self) -> None:
        if self.electric.all():
            return
        other = ~self.electric
        carriers = listing(np.unique(self.parts["buses"].names("carrier")[other]), 6)
        load = np.abs(self.load[other]).sum()
        self.remarks.say(
            f"Left out: {count(int(other.sum()), 'bus')} without lines ({carriers}), with "
            f"{megawatts(load)} of load. The power of their links to the grid counts where known.",
            bool(load) and not self.optimised,
        )
