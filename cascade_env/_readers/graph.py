"""networkx graphs, in both directions."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from cascade_env._grid import Grid
from cascade_env._readers.common.case import Case, Place, Remarks, positions
from cascade_env._readers.csv.columns import (
    Table,
    bus_arrays,
    from_columns,
    without_empty_generators,
)
from cascade_env._readers.csv.details import match_details, read_details
from cascade_env._readers.csv.headings import (
    BUS_COLUMNS,
    LINE_COLUMNS,
    SIDE_COLUMNS,
    match_headings,
    power_unit,
)
from cascade_env._support import as_floats

if TYPE_CHECKING:
    import networkx

_CEILING = "ramps_up_to"  # not `max_supply`, which users add to have a graph redispatched
_OFFSET = "angle_offset"  # not `shift`, which users give in degrees
_NOT_NUMBERS = ("bus", "from_bus", "to_bus")
_ROLES = {"nodes": "buses", "edges": "lines"}


def to_networkx(grid: Grid) -> "networkx.MultiGraph":
    """The grid as a multigraph, from which `load_grid` gives the same grid back.

    Nodes are the bus ids, with `supply`, `demand` and any `max_supply` as `ramps_up_to`.
    Edges have `reactance` and `limit`, and `line` and `from_bus` for their position and
    direction in the grid. Any `phase_shift` is their `angle_offset`. The grid's tables of equipment
    come back too, unless nodes or edges have been added or removed.
    """
    import networkx

    graph = networkx.MultiGraph(name=grid.name, notes=list(grid.notes), cascade_env=True)
    ids = grid.bus_ids.tolist()
    for bus, supply, demand in zip(ids, grid.supply.tolist(), grid.demand.tolist(), strict=True):
        graph.add_node(bus, supply=supply, demand=demand)
    if grid._capacity is not None:
        most = dict(zip(ids, grid.max_supply.tolist(), strict=True))
        networkx.set_node_attributes(graph, most, _CEILING)
    columns = (grid.from_bus, grid.to_bus, grid.reactance, grid.limit)
    for line, (start, end, x, limit) in enumerate(zip(*(c.tolist() for c in columns), strict=True)):
        graph.add_edge(
            ids[start], ids[end], reactance=x, limit=limit, line=line, from_bus=ids[start]
        )
    for _, _, edge in graph.edges(data=True) if grid.phase_shift.any() else ():
        edge[_OFFSET] = float(grid.phase_shift[edge["line"]])
    tables = {
        name: {key: np.asarray(column).tolist() for key, column in part.items()}
        for name, part in grid._equipment.to_data().items()
        if isinstance(part, dict)
    }
    graph.graph["equipment"] = grid._equipment.to_data() | tables
    graph.graph["wiring"] = _wiring(grid.bus_ids, grid.from_bus, grid.to_bus)
    if grid.flow == "ac":
        graph.graph["ac_lines"] = _wiring(grid.reactance, grid.phase_shift)
    return graph


def _wiring(*arrays: NDArray[Any]) -> str:
    """Shows whether the rows of the equipment's tables are still the graph's buses and lines."""
    return hashlib.sha256(repr([array.tolist() for array in arrays]).encode()).hexdigest()[:16]


def from_graph(graph: Any) -> Case | Grid:
    """A case, or the finished grid if the graph came from `to_networkx`."""
    edges = list(graph.edges(data=True))
    if graph.is_directed():
        _refuse_mirrored(edges)
    ours = bool(graph.graph.get("cascade_env"))
    if ours:
        edges.sort(key=lambda edge: edge[2].get("line", math.inf))
        edges = [(v, u, at) if at.get("from_bus") == v else (u, v, at) for u, v, at in edges]
    nodes = [(node, _with_coordinates(at)) for node, at in graph.nodes(data=True)]
    remarks = Remarks()
    labels = {node: _label(node) for node in graph}
    ids, start, end = bus_arrays(
        list(labels.values()), *([labels[edge[side]] for edge in edges] for side in (0, 1))
    )
    if all(isinstance(node, str) for node in graph):
        ids, start, end = ids.astype(str), start.astype(str), end.astype(str)
    buses = _table(
        nodes, BUS_COLUMNS, [ids], lambda row: f"the graph, node {ids[row]}", "nodes", remarks
    )
    lines = _table(
        edges,
        LINE_COLUMNS,
        [start, end],
        lambda row: f"the graph, edge {start[row]}-{end[row]}",
        "edges",
        remarks,
    )
    case = from_columns({"buses": buses, "lines": lines}, str(graph.name or "graph"), remarks)
    _report_unused_power(nodes, buses, case.remarks)
    has_ceiling = "max_supply" not in buses.numbers and any(_CEILING in at for _, at in nodes)
    if has_ceiling:
        ceiling = as_floats(_CEILING, [at.get(_CEILING, 0) for _, at in nodes])
        case = case._replace(generators=case.generators._replace(capacity=ceiling))
    offset = as_floats(_OFFSET, [at.get(_OFFSET, 0) for *_, at in edges])
    if offset.any():
        degrees = case.lines.shift + np.degrees(offset / case.base_mva)
        case = case._replace(lines=case.lines._replace(shift=degrees))
    # A graph that was given other attributes afterwards is no longer a finished grid.
    columns = {*buses.numbers, *lines.numbers} - {*SIDE_COLUMNS}
    if not ours or columns != {"supply", "demand", "reactance", "limit"} or case.remarks.warnings:
        return without_empty_generators(case)
    from_bus, to_bus = (positions(ids, side, lines.place) for side in (start, end))
    is_unchanged = graph.graph.get("wiring") == _wiring(ids, from_bus, to_bus)
    grid = Grid(
        from_bus=from_bus,
        to_bus=to_bus,
        phase_shift=offset,
        equipment=graph.graph.get("equipment") if is_unchanged else None,
        reactance=case.lines.reactance,
        limit=case.lines.rating,
        supply=case.generators.output,
        demand=case.buses.load,
        max_supply=case.generators.capacity if has_ceiling else None,
        bus_ids=ids,
        name=case.name,
        notes=graph.graph.get("notes", ()),
    )
    added = {
        "buses": {name: case.buses.details[name] for name in buses.details},
        "branches": {n: c for n, c in case.lines.details.items() if n in ("id", *lines.details)},
    }
    if "ac_lines" in graph.graph:
        if not is_unchanged or graph.graph["ac_lines"] != _wiring(grid.reactance, grid.phase_shift):
            raise ValueError(
                f"{case.name} has AC flows, so its graph must keep its buses, lines and "
                'reactances; to change those, make the graph of grid.replace(flow="dc")'
            )
        grid = grid.replace(flow="ac")
    return _with_details(grid, added)


def _with_details(grid: Grid, added: Mapping[str, Mapping[str, Any]]) -> Grid:
    """Attributes that were added to a finished grid's graph replace its tables' values."""
    if not any(added.values()):
        return grid
    data = grid._equipment.to_data()
    for table, columns in added.items():
        data[table] = dict(data[table])
        for name, new in columns.items():
            is_given = new != "" if new.dtype == object else ~np.isnan(new)
            data[table][name] = np.where(is_given, new, data[table].get(name, new))
    return grid.replace(equipment=data)


def _with_coordinates(node: Mapping[Any, Any]) -> Mapping[Any, Any]:
    """networkx keeps a layout in the attribute `pos`."""
    try:
        x, y = node["pos"]
    except (KeyError, TypeError, ValueError):
        return node
    return {"x": x, "y": y, **node}


def _report_unused_power(nodes: Sequence[tuple[Any, Any]], buses: Table, remarks: Remarks) -> None:
    used = {heading.label for heading in buses.headings.values()}
    for label in sorted({key for _, at in nodes for key in at if isinstance(key, str)} - used):
        cells = [at.get(label) for _, at in nodes]
        total = sum(abs(float(cell)) for cell in cells if _is_number(cell))
        if total and (unit := power_unit(label)):
            remarks.left_out(f"the nodes' attribute {label!r}", total * unit)


def _is_number(cell: Any) -> bool:
    return isinstance(cell, Real | np.bool_) and bool(cell == cell)


def _label(node: Any) -> str:
    return str(int(node) if isinstance(node, float) and node.is_integer() else node)


def _refuse_mirrored(edges: Sequence[tuple[Any, Any, Mapping[str, Any]]]) -> None:
    pairs = {(start, end) for start, end, _ in edges}
    if pairs and all((end, start) in pairs for start, end in pairs):
        raise ValueError(
            "the graph has every edge in both directions, which would double its lines; "
            "pass graph.to_undirected()"
        )


def _table(
    items: Sequence[tuple[Any, ...]],
    columns: dict[str, str],
    buses: list[NDArray[Any]],
    place: Place,
    what: str,
    remarks: Remarks,
) -> Table:
    origin = f"the graph's {what}"
    labels = sorted({key for item in items for key in item[-1] if isinstance(key, str)})
    wanted = {column: columns[column] for column in columns if column not in _NOT_NUMBERS}
    headings = match_headings(labels, wanted, origin)
    numbers = {}
    for column, (label, _) in headings.items():
        cells = [item[-1].get(label) for item in items]
        if column in SIDE_COLUMNS:
            cells = [cell if _is_number(cell) else None for cell in cells]
        for row, cell in enumerate(cells):
            if cell is not None and not _is_number(cell):
                raise ValueError(f"{place(row)}: {label} should be a number, but is {cell!r}")
        numbers[column] = np.array(cells, float)
    details = read_details(
        match_details(labels, _ROLES[what], headings),
        lambda label: [item[-1].get(label) for item in items],
        _to_number,
        place,
        remarks,
    )
    return Table(numbers, headings, buses, place, origin, details)


def _to_number(cell: Any) -> float:
    if not isinstance(cell, Real | str):  # GraphML files may give numbers as text
        raise ValueError("it is not a number")
    return float(cell)
