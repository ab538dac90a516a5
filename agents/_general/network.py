"""The value network. All states and candidate actions of all grids share its weights.

It predicts what share of the demand that is served now will be kept. It has an output for each
number of steps left and each mode of later play: greedy, by the network alone, or with lookahead.
The same code runs on NumPy and on torch.
"""

from typing import Any

from agents._general.kernels import ACTION_FEATURES, STATE_FEATURES

STEPS = 6  # more steps left count as this many
GREEDY, LOOKAHEAD = range(2)
WIDTH, ACTION_WIDTH = 64, 48
SHAPES = {
    "state1": (STATE_FEATURES, WIDTH),
    "state2": (WIDTH, WIDTH),
    "state_out": (WIDTH, 2 * STEPS),
    "context": (WIDTH, ACTION_WIDTH),
    "action1": (ACTION_FEATURES, ACTION_WIDTH),
    "action2": (ACTION_WIDTH, ACTION_WIDTH),
    "action_out": (ACTION_WIDTH, 2 * STEPS),
}


def column(mode: int, steps_left: int) -> int:
    """The output for this mode of play and this number of steps left."""
    return mode * STEPS + min(steps_left, STEPS) - 1


class GeneralNetwork:
    def __init__(self, layers: dict[str, tuple[Any, Any]]) -> None:
        self.layers = layers  # weights (in, out) and biases, by the names of SHAPES

    def encode(self, states: Any) -> Any:
        return self._layer("state2", self._layer("state1", states).clip(min=0)).clip(min=0)

    def state_values(self, embeddings: Any) -> Any:
        return self._layer("state_out", embeddings)

    def action_values(self, embeddings: Any, state: Any, candidates: Any) -> Any:
        """The candidates' values, from their features. `state` gives each one's embedding row."""
        hidden = (
            self._layer("context", embeddings)[state] + self._layer("action1", candidates)
        ).clip(min=0)
        return candidates[:, :1] * self._layer(
            "action_out", self._layer("action2", hidden).clip(min=0)
        )

    def _layer(self, name: str, inputs: Any) -> Any:
        weights, biases = self.layers[name]
        return inputs @ weights + biases
