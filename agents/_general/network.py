"""The network, whose weights all states and moves of all grids share.

It gives the share of the demand served now that will be kept, for each number of steps left: if
the network goes on to play alone, and if it looks ahead. The same code runs on NumPy and on torch.
"""

from typing import Any

from agents._general.kernels import MOVE_FEATURES, STATE_FEATURES

STEPS = 6  # more steps left count as this many
ALONE, AHEAD = range(2)
WIDTH, MOVE_WIDTH = 64, 48
SHAPES = {
    "state1": (STATE_FEATURES, WIDTH),
    "state2": (WIDTH, WIDTH),
    "state_out": (WIDTH, 2 * STEPS),
    "context": (WIDTH, MOVE_WIDTH),
    "move1": (MOVE_FEATURES, MOVE_WIDTH),
    "move2": (MOVE_WIDTH, MOVE_WIDTH),
    "move_out": (MOVE_WIDTH, 2 * STEPS),
}


def column(play: int, steps_left: int) -> int:
    return play * STEPS + min(steps_left, STEPS) - 1


class Network:
    def __init__(self, layers: dict[str, tuple[Any, Any]]) -> None:
        self.layers = layers  # weights (in, out) and biases, by the names of SHAPES

    def encode(self, states: Any) -> Any:
        return self._layer("state2", self._layer("state1", states).clip(min=0)).clip(min=0)

    def state_values(self, codes: Any) -> Any:
        return self._layer("state_out", codes)

    def move_values(self, codes: Any, state: Any, moves: Any) -> Any:
        """For the features of moves, each with the row of its `state` among the `codes`."""
        hidden = (self._layer("context", codes)[state] + self._layer("move1", moves)).clip(min=0)
        return moves[:, :1] * self._layer("move_out", self._layer("move2", hidden).clip(min=0))

    def _layer(self, name: str, inputs: Any) -> Any:
        weights, biases = self.layers[name]
        return inputs @ weights + biases
