"""The kinds of observation, and their spaces."""

from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from cascade_env._engine.cascade import Cascade
from cascade_env._kernels.episode import Batch
from cascade_env._kernels.observe import (
    FLAT,
    MAX_LOADING,
    MAX_VOLTAGE,
    NOTHING,
    SUMMARY,
    SUMMARY_SIZE,
    TOP_LOADINGS,
)

FAR = 1e9  # where a graph's unbounded features stop, such as the limit of a line that has none


class Observer:
    """Sees only the fraction served and the steps left, which end every observation."""

    kind = NOTHING

    def __init__(self, cascade: Cascade) -> None:
        self.cascade = cascade
        self.width = 2  # of the rows that the kernel fills

    def space(self) -> spaces.Space[Any]:
        high = np.ones(self.width, np.float32)
        high[: self._loadings()] = MAX_LOADING
        high[self._voltages] = MAX_VOLTAGE
        high[-1] = self.cascade.steps
        return spaces.Box(np.zeros_like(high), high)

    def _loadings(self) -> int:
        return 0

    @property
    def _voltages(self) -> slice:
        """Where they are in a row."""
        sizes = {FLAT: self.cascade.grid.n_buses, SUMMARY: TOP_LOADINGS}
        return slice(-2 - sizes.get(self.kind, 0) * self.cascade.is_ac, -2)

    def finish(self, rows: NDArray[np.float32], batch: Batch) -> Any:
        """The batch's observations, from the rows that the kernel filled."""
        return rows

    def as_arrays(self, rows: NDArray[np.float32], batch: Batch) -> Any:
        """The same, with a first axis over the batch in every array."""
        return self.finish(rows, batch)

    def one(self, observations: Any, at: int) -> Any:
        if isinstance(observations, dict):
            return {name: values[at] for name, values in observations.items()}
        return observations[at]


class FlatObserver(Observer):
    kind = FLAT

    def __init__(self, cascade: Cascade) -> None:
        super().__init__(cascade)
        self.width += (2 + cascade.is_timed) * cascade.grid.n_lines
        self.width += cascade.is_ac * cascade.grid.n_buses

    def _loadings(self) -> int:
        return self.cascade.grid.n_lines

    @property
    def _heats(self) -> slice:
        return slice(2 * self.cascade.grid.n_lines, self._voltages.start)


class SummaryObserver(Observer):
    kind = SUMMARY

    def __init__(self, cascade: Cascade) -> None:
        super().__init__(cascade)
        self.width = SUMMARY_SIZE + (cascade.is_timed + cascade.is_ac) * TOP_LOADINGS

    def _loadings(self) -> int:
        return TOP_LOADINGS


class FullObserver(FlatObserver):
    """A dict for graph networks. Powers are shares of the demand before the outage."""

    def space(self) -> spaces.Dict:
        grid = self.cascade.grid
        lines, buses, last_bus = (grid.n_lines,), (grid.n_buses,), max(grid.n_buses - 1, 1)
        extra: dict[str, Any] = {"heat": spaces.Box(0, 1, lines)} if self.cascade.is_timed else {}
        if self.cascade.is_ac:
            extra["voltage"] = spaces.Box(0, MAX_VOLTAGE, buses)
        return spaces.Dict(
            {
                "loading": spaces.Box(0, MAX_LOADING, lines),
                "status": spaces.Box(0, 1, lines),
                "flow": spaces.Box(-MAX_LOADING, MAX_LOADING, lines),
                "from_bus": spaces.Box(0, last_bus, lines, np.int64),
                "to_bus": spaces.Box(0, last_bus, lines, np.int64),
                "supply": spaces.Box(0, 1, buses),
                "demand": spaces.Box(0, 1, buses),
                "served": spaces.Box(0, 1, (1,)),
                "steps_left": spaces.Box(0, self.cascade.steps, (1,)),
                **extra,
            }
        )

    def finish(self, rows: NDArray[np.float32], batch: Batch) -> dict[str, NDArray[Any]]:
        grid, place, states = self.cascade.grid, self.cascade.place, batch.grid_states
        share = batch.ledgers["scale"][:, None] / self.cascade.model.demand
        extra = {"heat": rows[:, self._heats]} if self.cascade.is_timed else {}
        if self.cascade.is_ac:
            extra["voltage"] = rows[:, self._voltages]
        return {
            "loading": rows[:, : grid.n_lines],
            "status": rows[:, grid.n_lines : 2 * grid.n_lines],
            # Only negative reactances can drive a flow past the whole demand.
            "flow": (share * states.flow).clip(-MAX_LOADING, MAX_LOADING).astype(np.float32),
            "from_bus": np.tile(grid.from_bus, (len(rows), 1)),
            "to_bus": np.tile(grid.to_bus, (len(rows), 1)),
            "supply": (share * states.supply[:, place]).astype(np.float32),
            "demand": (share * states.demand[:, place]).astype(np.float32),
            "served": rows[:, -2:-1],
            "steps_left": rows[:, -1:],
        } | extra


class GraphObserver(FlatObserver):
    """The whole state and the grid, with the same features on any grid.

    A node: supply, demand, max_supply, its ramp; and, alike on all, the fraction served, the steps
    left and the noise bound; then with AC flows its voltage. An edge: status, loading, flow, limit,
    reactance and heat.
    """

    def space(self) -> spaces.Graph:
        voltage = [MAX_VOLTAGE] * self.cascade.is_ac
        most = np.array([1, 1, FAR, FAR, 1, self.cascade.steps, 1, *voltage], np.float32)
        low = np.array([0, 0, -MAX_LOADING, 0, -FAR, 0], np.float32)
        high = np.array([1, MAX_LOADING, MAX_LOADING, FAR, FAR, 1], np.float32)
        return spaces.Graph(spaces.Box(0 * most, most), spaces.Box(low, high))

    @cached_property
    def _fixed(self) -> tuple[Any, Any, Any]:
        """The features that never change, and the links."""
        cascade, grid = self.cascade, self.cascade.grid
        nodes, edges = np.zeros((grid.n_buses, 7 + cascade.is_ac)), np.zeros((grid.n_lines, 6))
        nodes[:, 2], nodes[:, 6] = grid.max_supply / cascade.model.demand, cascade.noise.bound
        if (ramps := cascade.model.ramps) is not None:
            nodes[:, 3] = (
                np.maximum(ramps.least, ramps.share * grid.max_supply) / cascade.model.demand
            )
        reactance = 1 / cascade.model.network.susceptance
        edges[:, 3] = grid.limit / cascade.model.demand
        edges[:, 4] = reactance / np.median(np.abs(reactance))
        capped = [part.clip(-FAR, FAR).astype(np.float32) for part in (nodes, edges)]
        return capped[0], capped[1], np.column_stack((grid.from_bus, grid.to_bus))

    def finish(self, rows: NDArray[np.float32], batch: Batch) -> Any:
        return tuple(map(spaces.GraphInstance, *self.as_arrays(rows, batch)))

    def as_arrays(self, rows: NDArray[np.float32], batch: Batch) -> Any:
        cascade, lines, states = self.cascade, self.cascade.grid.n_lines, batch.grid_states
        nodes, edges, links = (np.tile(part, (len(rows), 1, 1)) for part in self._fixed)
        share = batch.ledgers["scale"][:, None] / cascade.model.demand
        nodes[..., 0] = (share * states.supply[:, cascade.place]).clip(max=1)
        nodes[..., 1] = (share * states.demand[:, cascade.place]).clip(max=1)
        if (ramps := cascade.model.ramps) is not None:
            most, demand = batch.memory.max_supply[:, cascade.place], cascade.model.demand
            nodes[..., 2] = (most / demand).clip(max=FAR)
            ramp = (np.maximum(ramps.least, ramps.share * most) / demand).clip(max=FAR)
            nodes[..., 3] = np.where(most > 0, ramp, nodes[..., 3])
        nodes[..., 4:6] = rows[:, None, -2:]
        edges[..., 0], edges[..., 1] = rows[:, lines : 2 * lines], rows[:, :lines]
        edges[..., 2] = (share * states.flow).clip(-MAX_LOADING, MAX_LOADING)
        if cascade.is_timed:
            edges[..., 5] = rows[:, self._heats]
        if cascade.is_ac:
            nodes[..., 7] = rows[:, self._voltages]
        return spaces.GraphInstance(nodes, edges, links)


class PaddedGraphObserver(GraphObserver):
    """The graph as a dict of arrays, filled up with zeros to the `size` of the largest grid."""

    def __init__(self, cascade: Cascade) -> None:
        super().__init__(cascade)
        self.size = cascade.grid.n_buses, cascade.grid.n_lines

    def space(self) -> Any:
        graph, (nodes, edges) = super().space(), self.size

        def rows_of(box: Any, count: int) -> spaces.Box:
            return spaces.Box(np.tile(box.low, (count, 1)), np.tile(box.high, (count, 1)))

        return spaces.Dict(
            nodes=rows_of(graph.node_space, nodes),
            edges=rows_of(graph.edge_space, edges),
            edge_links=spaces.Box(0, max(nodes - 1, 1), (edges, 2), np.int64),
            node_mask=spaces.Box(0, 1, (nodes,), np.bool_),
            edge_mask=spaces.Box(0, 1, (edges,), np.bool_),
        )

    def finish(self, rows: NDArray[np.float32], batch: Batch) -> dict[str, Any]:
        graph, (nodes, edges), padded = super().as_arrays(rows, batch), self.size, {}
        parts = graph._asdict() | {
            "node_mask": np.ones(graph.nodes.shape[:2], np.bool_),
            "edge_mask": np.ones(graph.edges.shape[:2], np.bool_),
        }
        for name, part in parts.items():
            shape = len(rows), nodes if name.startswith("node") else edges, *part.shape[2:]
            padded[name] = np.zeros(shape, part.dtype)
            padded[name][:, : part.shape[1]] = part
        return padded

    as_arrays = finish


OBSERVERS = {
    "flat": FlatObserver,
    "full": FullObserver,
    "summary": SummaryObserver,
    "graph": GraphObserver,
    "padded_graph": PaddedGraphObserver,
}


def make_observer(observation: str, cascade: Cascade) -> Observer:
    if observation not in OBSERVERS:
        raise ValueError(f"unknown observation {observation!r}; choose from {', '.join(OBSERVERS)}")
    return OBSERVERS[observation](cascade)
