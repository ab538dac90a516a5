"""The agent's two networks. The same code runs on NumPy and on torch, and on any grid.

The *policy network* is a graph network. In each round, every line reads its two buses, and every
bus reads the sums over its lines, with and without the sign of their flows. An action is then
scored from its bus or line, its own features and those of the whole state.

The *value network* is a small perceptron, as a search calls it for every state that it simulates.
It predicts what share of the load that is served now will be kept.

Both have an output for each number of steps left and each mode of later play: by the policy network
alone, or with a search.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from agents._operator.features import (
    ACTION_FEATURES,
    BUS_FEATURES,
    LINE_FEATURES,
    STATE_FEATURES,
    Features,
)
from agents._operator.model import OperatorModel

STEPS = 4  # more steps left count as this many
ALONE, SEARCHING = range(2)
OUTPUTS = 2 * STEPS
ROUNDS, WIDTH, ACTION_WIDTH, VALUE_WIDTH = 4, 32, 48, 128
SHAPES = {
    "bus": (BUS_FEATURES, WIDTH),
    "line": (LINE_FEATURES, WIDTH),
    **{
        f"{name}{number}": (WIDTH, WIDTH)
        for number in range(ROUNDS)
        for name in ("ends", "across", "line", "bus", "sum", "net")
    },
    "state1": (STATE_FEATURES, 2 * ACTION_WIDTH),
    "state2": (2 * ACTION_WIDTH, ACTION_WIDTH),
    "at_bus": (WIDTH, ACTION_WIDTH),
    "at_line": (WIDTH, ACTION_WIDTH),
    "at_ends": (WIDTH, ACTION_WIDTH),
    "action1": (ACTION_FEATURES, ACTION_WIDTH),
    "action2": (ACTION_WIDTH, ACTION_WIDTH),
    "action_out": (ACTION_WIDTH, OUTPUTS),
    "value1": (STATE_FEATURES, VALUE_WIDTH),
    "value2": (VALUE_WIDTH, VALUE_WIDTH // 2),
    "value_out": (VALUE_WIDTH // 2, OUTPUTS),
}


def column(mode: int, steps_left: int) -> int:
    """The output for this mode of play and this number of steps left."""
    return mode * STEPS + min(steps_left, STEPS) - 1


class Graph(NamedTuple):
    """A grid's wiring, as functions that map values along the first axis."""

    ends: Any  # from buses to lines: the sum over a line's two ends
    across: Any  # and the difference
    sum: Any  # from lines to buses: the sum over a bus's lines
    net: Any  # and that over the lines from it, less that over the lines to it
    to_actions: Any  # from the buses, the lines and the value for doing nothing, to actions

    @classmethod
    def of(cls, starts: Any, ends: Any, to_actions: Any) -> "Graph":
        """From the matrices that pick each line's two buses, sparse or of torch."""

        def along_first_axis(matrix: Any) -> Any:
            return lambda x: (matrix @ x.reshape(len(x), -1)).reshape(-1, *x.shape[1:])

        both, difference = starts + ends, starts - ends
        return cls._make(
            (*map(along_first_axis, (both, difference, both.T, difference.T)), to_actions)
        )


def graph_of(model: OperatorModel) -> Graph:
    """For NumPy."""
    network, elements = model.cascade.model.network, model.elements()
    identity = sparse.eye_array(model.cascade.grid.n_buses, format="csr", dtype=np.float32)
    return Graph.of(
        identity[network.from_bus],
        identity[network.to_bus],
        lambda buses, lines, nothing: np.vstack((buses, lines, nothing[None]))[elements],
    )


class OperatorNetwork:
    def __init__(self, layers: dict[str, tuple[Any, Any]], relu: Any = None) -> None:
        self.layers = layers  # weights (in, out) and biases, by the names of SHAPES
        self._relu = relu or (lambda values: values.clip(min=0))

    def values(self, states: Any) -> Any:
        """`(states, OUTPUTS)`, from the features of whole states."""
        hidden = self._relu(self._layer("value1", states))
        return self._layer("value_out", self._relu(self._layer("value2", hidden)))

    def scores(self, graph: Graph, features: Features) -> Any:
        """`(actions, states, OUTPUTS)`: the logits of the policy."""
        relu, layer = self._relu, self._layer
        bus, line, action, direction = (part.swapaxes(0, 1) for part in features[1:])
        buses, lines, in_service = (
            relu(layer("bus", bus)),
            relu(layer("line", line)),
            abs(direction),
        )
        for number in range(ROUNDS):
            heard = graph.ends(layer(f"ends{number}", buses)) + layer(f"line{number}", lines)
            heard = heard + direction * graph.across(layer(f"across{number}", buses))
            lines = in_service * (lines + relu(heard))
            heard = layer(f"sum{number}", graph.sum(lines)) + layer(f"bus{number}", buses)
            buses = buses + relu(heard + layer(f"net{number}", graph.net(direction * lines)))
        at_lines = layer("at_line", lines) + layer("at_ends", graph.ends(buses))
        state = layer("state2", relu(layer("state1", features.state)))
        hidden = graph.to_actions(layer("at_bus", buses) + state, at_lines + state, state)
        hidden = relu(hidden + layer("action1", action))
        return layer("action_out", relu(layer("action2", hidden)))

    def _layer(self, name: str, inputs: Any) -> Any:
        weights, biases = self.layers[name]
        flat = inputs.reshape(-1, len(weights)) @ weights + biases
        return flat.reshape(*inputs.shape[:-1], -1)
