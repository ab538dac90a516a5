"""The generators, loads and DC lines behind a grid's supply and demand.

The tables hold their MW as loaded. Where `Grid.replace` has since changed a bus's supply or demand,
the equipment at that bus changes in proportion.
"""

from typing import NamedTuple

import numpy as np

from cascade_env._grid.equipment import Equipment, Table
from cascade_env._kernels.dc.circuit import sum_by
from cascade_env._support import Floats, Ints


class BusPowers(NamedTuple):
    """MW, for each bus."""

    supply: Floats
    demand: Floats
    max_supply: Floats


class Injections(NamedTuple):
    """What each generator, load or end of a DC line, adds to the arrays of its bus, in MW."""

    bus: Ints
    supply: Floats  # the generators of a bus offset each other, so one's part may be negative
    demand: Floats
    max_supply: Floats

    @property
    def output(self) -> Floats:
        return self.supply - self.demand


def generator_table(equipment: Equipment, now: BusPowers) -> Table:
    """A grid made from arrays has one generator at each bus that can supply."""
    if "supply" in equipment.buses.given:
        return equipment.generators
    bus = np.flatnonzero(now.max_supply)
    most = now.max_supply[bus]
    columns = {"bus": bus, "output_mw": now.supply[bus], "max_mw": most, "max_supply": most}
    return Table("generators", columns)


def generator_injections(equipment: Equipment, now: BusPowers) -> Injections:
    table, then = generator_table(equipment, now), _as_loaded(equipment, now)
    bus, output, size = table["bus"], table["output_mw"], len(now.supply)
    draws = (sum_by(bus, output, size) < 0)[bus]
    parts = np.where(draws, 0, output), np.where(draws, -output, 0), table["max_supply"]
    supply, demand, most = _rescaled(bus, parts, then, now)
    # No ratio says who supplies at a bus that supplied nothing, so its generators share alike.
    alike = 1 / sum_by(bus, np.ones(len(bus)), size)[bus]
    supply = np.where(then.supply[bus] > 0, supply, supply + alike * now.supply[bus])
    most = np.where(then.max_supply[bus] > 0, most, alike * now.max_supply[bus])
    return Injections(bus, supply, demand, most)


def load_table(equipment: Equipment, now: BusPowers) -> Table:
    """A grid made from arrays, or stored by release 0.3.0, has one at each bus with customers."""
    if equipment.loads.given:
        return equipment.loads
    mw = _as_loaded(equipment, now).demand * equipment.buses["customer_share"]
    bus = np.flatnonzero(mw)
    return Table("loads", {"bus": bus, "mw": mw[bus], "mvar": equipment.buses["load_mvar"][bus]})


def load_injections(equipment: Equipment, now: BusPowers) -> Injections:
    """The loads of a bus offset each other, and are a supply if their sum is negative."""
    table = load_table(equipment, now)
    bus, mw = table["bus"], table["mw"]
    feeds = (sum_by(bus, mw, len(now.supply)) < 0)[bus]
    parts = np.where(feeds, -mw, 0), np.where(feeds, 0, mw), np.where(feeds, -mw, 0)
    return Injections(bus, *_rescaled(bus, parts, _as_loaded(equipment, now), now))


def dc_injections(equipment: Equipment, now: BusPowers) -> Injections:
    bus, drawn = equipment.dc_ends["bus"], equipment.dc_ends["drawn_mw"]
    parts = (-drawn).clip(0), drawn.clip(0), (-drawn).clip(0)
    return Injections(bus, *_rescaled(bus, parts, _as_loaded(equipment, now), now))


def _as_loaded(equipment: Equipment, now: BusPowers) -> BusPowers:
    given = equipment.buses.given
    return BusPowers(*(given[name] for name in BusPowers._fields)) if "supply" in given else now


def _rescaled(
    bus: Ints, parts: tuple[Floats, ...], then: BusPowers, now: BusPowers
) -> list[Floats]:
    return [
        part * np.divide(new[bus], old[bus], out=np.ones(len(bus)), where=old[bus] > 0)
        for part, old, new in zip(parts, then, now, strict=True)
    ]
