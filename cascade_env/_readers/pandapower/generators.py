"""A net's external grids, generators and static generators, and the storage that can join them."""

from typing import Any

import numpy as np

from cascade_env._readers.common.case import Generators
from cascade_env._readers.common.frames import numbers, stacked
from cascade_env._readers.common.libraries import column
from cascade_env._readers.pandapower import devices
from cascade_env._readers.pandapower.details import NO_LIMIT, generator_details
from cascade_env._support import Bools, Floats, Ints


def lone_storage(net: Any, lookup: Ints, load: Floats) -> Bools:
    """The storage units that are all that feeds or draws at their bus.

    Any other is netted with its bus's `load`. As a generator it would change the bus's demand.
    """
    size = len(load)
    injections = np.zeros(size, int)
    for table in (*devices.INJECTIONS, "dcline", "vsc"):
        for label in ("bus", "from_bus", "to_bus"):
            if label in net.get(table, ()):
                at = lookup[net[table][label].to_numpy(int)]
                used = (at >= 0) & (at < size) & (numbers(net[table], "in_service", 1) > 0)
                injections += np.bincount(at[used], minlength=size)
    alone = np.flatnonzero((injections == 1) & np.isfinite(load))
    running = numbers(net.storage, "in_service", 1) > 0
    return running & np.isin(lookup[net.storage.bus.to_numpy(int)], alone)


def read_generators(
    net: Any, own: Any, ids: Ints, storage: Bools, stored: Floats, origin: str
) -> Generators:
    """`net` is the converted copy of `own`. The chosen rows of `storage` draw `stored` MW."""
    lookup = net._pd2ppc_lookups["bus"]
    names: list[str] = []
    blocks, details = [], []
    for table in ("ext_grid", "gen", "sgen", "storage"):
        internal = lookup[net[table].bus.to_numpy(int)]
        rows = storage if table == "storage" else (internal >= 0) & (internal < len(ids))
        frame = net[table][rows]
        powers = _fixed(-stored) if table == "storage" else _powers(frame, table)
        blocks.append(np.array([ids[internal[rows]], *powers, column(frame, "in_service", 1)]))
        details.append(generator_details(own, table, rows))
        names += [f"{origin}, {table} {index}" for index in frame.index]
    host, output, least, most, capacity, status = np.hstack(blocks)
    return Generators(
        host, output, least, most, capacity, status, names.__getitem__, stacked(details)
    )


def _powers(frame: Any, table: str) -> list[Floats]:
    """The output, the least and the most in a redispatch, and the capacity."""
    output = column(frame, "p_mw", 0) * column(frame, "scaling", 1)
    if "p_mw" in frame:
        output[frame.p_mw.isna().to_numpy()] = np.nan
    # Where the net gives no range, a slack is free and any other can only go down.
    slack = column(frame, "slack", table == "ext_grid") > 0
    least = column(frame, "min_p_mw", np.where(slack, -np.inf, np.minimum(output, 0)))
    most = column(frame, "max_p_mw", np.where(slack, np.inf, output))
    fixed = (column(frame, "controllable", table != "sgen") == 0) & ~slack
    least, most = np.where(fixed, output, least), np.where(fixed, output, most)
    capacity = column(frame, "max_p_mw")
    capacity[capacity >= NO_LIMIT] = np.nan
    return [output, least, most, capacity]


def _fixed(output: Floats) -> list[Floats]:
    return [output, output, output, output.clip(min=0)]
