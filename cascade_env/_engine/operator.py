"""The operator's actions on one grid: their numbers, their masks and their words."""

import re
import sys
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cascade_env._engine.controls import Controls
from cascade_env._engine.state_checks import check_state
from cascade_env._grid import Grid, names_of
from cascade_env._kernels.rules.operator import (
    CUT_SUPPLY,
    CUTS,
    DO_NOTHING,
    OPEN_LINE,
    action_masks,
    action_table,
    cut_action,
    opening_action,
)
from cascade_env._state import State
from cascade_env._support import Bools, Floats, Ints, as_floats, whole_number

_SHARES = ("2/3", "1/3", "0")
PER_NODE = 2 * len(CUTS)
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
        self._control = Controls(grid, np.arange(grid.n_buses))["operator"]
        self._table = action_table(self._control, grid.n_lines)
        self.load_buses: NDArray[Any] = grid.bus_ids[self._control.demands]
        self.supply_buses: NDArray[Any] = grid.bus_ids[self._control.supplies]

    def __len__(self) -> int:
        return len(self._table)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._grid,)

    def mask(self, state: State) -> Bools:
        """For each action, whether it changes anything in this state. Action 0 is always true."""
        check_state(state, self._grid)
        return action_masks(self._control, state)

    def describe(self, action: int) -> str:
        """The action in words, which `parse` reads back."""
        kind, element, level = self._table.item(check_choices(action, (), len(self)).item())
        if kind == DO_NOTHING:
            return _NOTHING
        if kind == OPEN_LINE:
            return f"open line {names_of(self._grid).text(element)}"
        power = "supply" if kind == CUT_SUPPLY else "demand"
        return f"cut {power} at bus {self._grid.bus_ids[element]} to {_SHARES[level]}"

    def parse(self, words: str) -> int:
        """The number of the action that `describe` puts in these words."""
        text = words.strip()
        if text.lower() == _NOTHING:
            return 0
        if opening := _OPEN.fullmatch(text):
            return opening_action(self._control, self._grid.line_index(opening[1]))
        if not (cut := _CUT.fullmatch(text)):
            raise ValueError(
                f"{words!r:.200} is no action; write 'do nothing', 'open line 4-5', 'cut demand at "
                "bus 7 to 2/3' or 'cut supply at bus 10 to 0'. A cut is to 2/3, 1/3 or 0"
            )
        is_supply = cut[1].lower() == "supply"
        buses = (self._control.supplies if is_supply else self._control.demands).tolist()
        if (bus := names_of(self._grid).lines.bus_position(cut[2])) not in buses:
            raise ValueError(f"{self._grid.name} has no bus {cut[2]:.200} with {cut[1].lower()}")
        return cut_action(self._control, is_supply, buses.index(bus), _SHARES.index(cut[3]))

    def graph_index(self, nodes: int | None = None) -> Ints:
        """For each action, the position of its score among all the scores of a graph network.

        Lay those out in one row: the score of doing nothing, then six for each node, and then one
        for each edge. `row[..., index]` then has the order of the actions, in any array library.

        Args:
            nodes: The number of nodes, if the graph is padded to more than the grid's buses.
        """
        nodes = whole_number("nodes", nodes or self._grid.n_buses, self._grid.n_buses)
        kind, element, level = (self._table[name] for name in ("kind", "element", "level"))
        cuts = 1 + PER_NODE * element + len(CUTS) * (kind == CUT_SUPPLY) + level
        openings = 1 + PER_NODE * nodes + element
        return np.where(kind == OPEN_LINE, openings, cuts * (kind != DO_NOTHING))

    def from_graph(self, nodes: ArrayLike, edges: ArrayLike, nothing: ArrayLike = 0.0) -> Any:
        """Put a graph network's scores for the nodes and edges into the order of the actions.

        Args:
            nodes: Of shape `(buses, 6)`: for each bus, the scores of cutting its demand to 2/3, 1/3
                and 0, and then those of cutting its supply.
            edges: Of shape `(lines,)`: the score of opening each line.
            nothing: The score of doing nothing. The default of 0 beats every negative score.

        Returns:
            A score for each action. Leading axes of the arguments, as for a batch, are kept. If
            `edges` is a tensor of PyTorch, so is the result, and gradients flow through it.
        """
        torch: Any = sys.modules.get("torch")  # a caller who has a tensor has imported it
        library = torch if torch and isinstance(edges, torch.Tensor) else np
        as_array = np.asarray if library is np else partial(torch.as_tensor, device=edges.device)  # type: ignore[union-attr]
        at_nodes, at_edges = as_array(nodes), as_array(edges)
        batch, size = tuple(at_edges.shape[:-1]), (self._grid.n_buses, PER_NODE)
        if at_nodes.shape != (*batch, *size) or at_edges.shape[-1:] != (self._grid.n_lines,):
            raise ValueError(
                f"the scores must have the shapes {size} and ({self._grid.n_lines},), not "
                f"{tuple(at_nodes.shape)} and {tuple(at_edges.shape)}"
            )
        first = library.broadcast_to(as_array(nothing), batch)[..., None]
        parts = first, at_nodes.reshape(*batch, -1), at_edges
        return library.concatenate(parts, axis=-1)[..., self.graph_index()]

    def _numbers(self, actions: Any) -> Any:
        """Actions that may be in words, as numbers."""
        if isinstance(actions, str):
            return self.parse(actions)
        if (
            isinstance(actions, list | tuple)
            or getattr(actions, "dtype", np.dtype(int)).kind == "U"
        ):
            return [self.parse(each) if isinstance(each, str) else each for each in actions]
        return actions


def operator_plan(grid: Grid, steps: Any, count: int) -> Floats:
    """A checked row for each of `count` steps, from the actions' numbers or words."""
    if isinstance(steps, str) or len(steps) != count:
        given = 1 if isinstance(steps, str) else len(steps)
        raise ValueError(f"a horizon of {count + 1} needs {count} actions, not {given}")
    actions = OperatorActions(grid)
    numbers = as_floats("the actions", actions._numbers(steps)).reshape(count, -1)
    return check_choices(numbers, (count, 1), len(actions)).astype(float)


def check_choices(actions: Any, shape: tuple[int, ...], count: int) -> Ints:
    """Operator's actions as a column, with a row for each episode."""
    picks = np.asarray(actions)
    is_whole = picks.dtype.kind in "iu" or (picks.dtype.kind == "f" and (picks % 1 == 0).all())
    if picks.shape != shape or not is_whole or not ((picks >= 0) & (picks < count)).all():
        raise ValueError(
            f"an operator's action is a whole number from 0 to {count - 1}, in shape {shape}, not "
            f"{actions!r:.200}"
        )
    return picks.reshape(-1, 1).astype(np.int64)
