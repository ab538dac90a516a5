"""The operator's actions on one grid: their numbers, their masks and their words."""

import re
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cascade_env._engine.states import check_state
from cascade_env._grid import Grid, names_of
from cascade_env._kernels.arrays import GridState
from cascade_env._kernels.rules.operator import CUTS
from cascade_env._kernels.rules.paper import Control
from cascade_env._state import State
from cascade_env._support import Bools, Floats, Ints

_SHARES = ("2/3", "1/3", "0")
_NOTHING = "do nothing"
_CUT = re.compile(r"cut (demand|supply) at bus (.+) to (2/3|1/3|0)", re.IGNORECASE | re.DOTALL)
_OPEN = re.compile(r"open (.+)", re.IGNORECASE | re.DOTALL)


class OperatorActions:
    """The actions of `CascadeControlOperator-v0` on one grid. `len` gives their number.

    Action 0 does nothing. Then come three actions for each of `load_buses`, which multiply its
    present demand by 2/3, 1/3 or 0. Three for each of `supply_buses` do the same to its supply. The
    last ones open a line each, in the grid's order.

    Args:
        grid: The grid.

    Attributes:
        load_buses: The grid's own numbers of the buses that have demand.
        supply_buses: Those of the buses that can supply.

    Example:
        >>> from cascade_env import OperatorActions, load_grid
        >>> actions = OperatorActions(load_grid("case39"))
        >>> len(actions), actions.describe(5)
        (140, 'cut demand at bus 3 to 1/3')
        >>> actions.parse("open line 2-3")
        96
    """

    def __init__(self, grid: Grid) -> None:
        if not isinstance(grid, Grid):
            raise TypeError(f"this takes a Grid, such as problem.grid, not {type(grid).__name__}")
        self._grid = grid
        self._loads, self._sources = np.flatnonzero(grid.demand), np.flatnonzero(grid.max_supply)
        self.load_buses: NDArray[Any] = grid.bus_ids[self._loads]
        self.supply_buses: NDArray[Any] = grid.bus_ids[self._sources]
        self._first_opening = 1 + len(CUTS) * (len(self._loads) + len(self._sources))

    def __len__(self) -> int:
        return self._first_opening + self._grid.n_lines

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._grid,)

    def mask(self, state: State) -> Bools:
        """For each action, whether it changes anything in this state. Action 0 is always true."""
        check_state(state, self._grid)
        return _masks(state.demand[self._loads], state.supply[self._sources], state.in_service)

    def describe(self, action: int) -> str:
        """The action in words, which `parse` reads back."""
        number = int(check_choices(action, (), len(self)).item())
        if number == 0:
            return _NOTHING
        if number >= self._first_opening:
            return f"open line {names_of(self._grid).text(number - self._first_opening)}"
        at, level = divmod(number - 1, len(CUTS))
        if at < len(self._loads):
            return f"cut demand at bus {self.load_buses[at]} to {_SHARES[level]}"
        return f"cut supply at bus {self.supply_buses[at - len(self._loads)]} to {_SHARES[level]}"

    def parse(self, words: str) -> int:
        """The number of the action that `describe` puts in these words."""
        text = words.strip()
        if text.lower() == _NOTHING:
            return 0
        if opening := _OPEN.fullmatch(text):
            return self._first_opening + self._grid.line_index(opening[1])
        if not (cut := _CUT.fullmatch(text)):
            raise ValueError(
                f"{words!r:.200} is no action; write 'do nothing', 'open line 4-5', 'cut demand at "
                "bus 7 to 2/3' or 'cut supply at bus 10 to 0'. A cut is to 2/3, 1/3 or 0"
            )
        is_supply = cut[1].lower() == "supply"
        buses = (self._sources if is_supply else self._loads).tolist()
        if (bus := names_of(self._grid).lines.bus_position(cut[2])) not in buses:
            raise ValueError(f"{self._grid.name} has no bus {cut[2]:.200} with {cut[1].lower()}")
        at = buses.index(bus) + is_supply * len(self._loads)
        return 1 + len(CUTS) * at + _SHARES.index(cut[3])

    def from_graph(self, nodes: ArrayLike, edges: ArrayLike, nothing: ArrayLike = 0.0) -> Floats:
        """Put a graph network's scores for the nodes and edges into the order of the actions.

        Args:
            nodes: Of shape `(buses, 6)`: for each bus, the scores of cutting its demand to 2/3, 1/3
                and 0, and then those of cutting its supply.
            edges: Of shape `(lines,)`: the score of opening each line.
            nothing: The score of doing nothing. The default of 0 beats every negative score.

        Returns:
            A score for each action. Leading axes of the arguments, as for a batch, are kept.
        """
        nodes, edges = np.asarray(nodes), np.asarray(edges)
        batch, size = edges.shape[:-1], (self._grid.n_buses, 2 * len(CUTS))
        if nodes.shape != (*batch, *size) or edges.shape[-1:] != (self._grid.n_lines,):
            raise ValueError(
                f"the scores must have the shapes {size} and ({self._grid.n_lines},), not "
                f"{nodes.shape} and {edges.shape}"
            )
        parts = (
            np.broadcast_to(nothing, batch),
            nodes[..., self._loads, : len(CUTS)],
            nodes[..., self._sources, len(CUTS) :],
            edges,
        )
        return np.concatenate([np.reshape(part, (*batch, -1)) for part in parts], axis=-1)


def masks_of(control: Control, states: GridState) -> Bools:
    """`(states, actions)`: whether each of the operator's actions would change anything."""
    powers = states.demand[:, control.demands], states.supply[:, control.supplies]
    return _masks(*powers, states.tripped_at < 0)


def _masks(demand: Floats, supply: Floats, in_service: Bools) -> Bools:
    """From the MW at the buses that can be cut. Any leading axes are kept."""
    cuts = np.concatenate((demand > 0, supply > 0), axis=-1).repeat(len(CUTS), axis=-1)
    return np.concatenate((np.ones((*cuts.shape[:-1], 1), np.bool_), cuts, in_service), axis=-1)


def check_choices(actions: Any, shape: tuple[int, ...], count: int) -> Ints:
    """Operator's actions as a column, with a row for each episode."""
    picks = np.asarray(actions)
    is_whole = picks.dtype.kind in "iu" or (picks.dtype.kind == "f" and (picks % 1 == 0).all())
    if picks.shape != shape or not is_whole or not 0 <= picks.min() <= picks.max() < count:
        raise ValueError(
            f"an operator's action is a whole number from 0 to {count - 1}, in shape {shape}, not "
            f"{actions!r:.200}"
        )
    return picks.reshape(-1, 1).astype(np.int64)
