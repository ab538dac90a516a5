"""networkx graphs, in both directions."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from cascade_env._grid import Grid
from cascade_env._readers.case import Case, Place, Remarks, positions
from cascade_env._readers.columns import (
    BUS_COLUMNS,
    LINE_COLUMNS,
    Table,
    bus_arrays,
    from_columns,
    match_headings,
)

if TYPE_CHECKING:
    import networkx

_NOT_NUMBERS = ("bus", "from_bus", "to_bus")


def to_networkx(grid: Grid) -> "networkx.MultiGraph":
    """The grid as a multigraph, from which `load_grid` gives the same grid back.

    Nodes are the bus ids, with `supply` and `demand`. Edges have `reactance` and `limit`, and
    `line` and `from_bus` for their position and direction in the grid.
    """
    import networkx

    graph = networkx.MultiGraph(name=grid.name, notes=list(grid.notes), cascade_env=True)
    ids = grid.bus_ids.tolist()
    for bus, supply, demand in zip(ids, grid.supply.tolist(), grid.demand.tolist(), strict=True):
        graph.add_node(bus, supply=supply, demand=demand)
    columns = (grid.from_bus, grid.to_bus, grid.reactance, grid.limit)
    for line, (start, end, x, limit) in enumerate(zip(*(c.tolist() for c in columns), strict=True)):
        graph.add_edge(
            ids[start], ids[end], reactance=x, limit=limit, line=line, from_bus=ids[start]
        )
    return graph


def from_graph(graph: Any) -> Case | Grid:
    """A case, or the finished grid if the graph came from `to_networkx`."""
    edges = list(graph.edges(data=True))
    if graph.is_directed():
        _refuse_mirrored(edges)
    ours = bool(graph.graph.get("cascade_env"))
    if ours:
        edges.sort(key=lambda edge: edge[2].get("line", math.inf))
        edges = [(v, u, at) if at.get("from_bus") == v else (u, v, at) for u, v, at in edges]
    nodes = list(graph.nodes(data=True))
    labels = {node: _label(node) for node in graph}
    ids, start, end = bus_arrays(
        list(labels.values()), *([labels[edge[side]] for edge in edges] for side in (0, 1))
    )
    if all(isinstance(node, str) for node in graph):
        ids, start, end = ids.astype(str), start.astype(str), end.astype(str)
    buses = _table(nodes, BUS_COLUMNS, [ids], lambda row: f"the graph, node {ids[row]}", "nodes")
    lines = _table(
        edges,
        LINE_COLUMNS,
        [start, end],
        lambda row: f"the graph, edge {start[row]}-{end[row]}",
        "edges",
    )
    case = from_columns(buses, lines, str(graph.name or "graph"), Remarks())
    # A graph that was given other attributes afterwards is no longer a finished grid.
    finished = {*buses.numbers, *lines.numbers} == {"supply", "demand", "reactance", "limit"}
    if not (ours and finished):
        return case
    return Grid(
        from_bus=positions(ids, start, lines.place),
        to_bus=positions(ids, end, lines.place),
        reactance=case.lines.reactance,
        limit=np.where(case.lines.rating == 0, np.inf, case.lines.rating),
        supply=case.generators.output,
        demand=case.buses.load,
        bus_ids=ids,
        name=case.name,
        notes=graph.graph.get("notes", ()),
    )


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
) -> Table:
    origin = f"the graph's {what}"
    labels = sorted({key for item in items for key in item[-1] if isinstance(key, str)})
    wanted = {column: columns[column] for column in columns if column not in _NOT_NUMBERS}
    headings = match_headings(labels, wanted, origin)
    numbers = {}
    for column, (label, _) in headings.items():
        cells = [item[-1].get(label) for item in items]
        for row, cell in enumerate(cells):
            if cell is not None and not (isinstance(cell, Real | np.bool_) and cell == cell):
                raise ValueError(f"{place(row)}: {label} should be a number, but is {cell!r}")
        numbers[column] = np.array(cells, float)
    return Table(numbers, headings, buses, place, origin)
