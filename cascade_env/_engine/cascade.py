"""A cascade made ready for the kernels."""

from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cascade_env._engine.states import check_in_step, check_state
from cascade_env._grid import Grid, ac_of, elements_of, names_of
from cascade_env._kernels.ac.layout import new_ac_work, rebalance_one, solve_one
from cascade_env._kernels.arrays import LIVE, GridState, Workspace
from cascade_env._kernels.dc.flow import LEAST_IN_LANES, in_lanes, rebalance_and_solve
from cascade_env._kernels.dc.layout import adjacency_of, new_states, new_work, unsolved_state
from cascade_env._kernels.episode import LEDGER, Batch, Origin
from cascade_env._kernels.noise import Noise, fill_table
from cascade_env._kernels.rules.operator import OPENED, operate
from cascade_env._kernels.rules.outages import NO_CHANGES, NO_LINE, apply_outage
from cascade_env._kernels.rules.paper import (
    ACTION_KINDS,
    BUSES,
    DISPATCH,
    LAMBDA,
    LOADS,
    NO_BUSES,
    OPERATOR,
    TOGETHER_IN_AC,
    Control,
    Model,
    Ramps,
    Relay,
    RuleState,
    apply_action,
)
from cascade_env._kernels.rules.ramping import ramp_supplies
from cascade_env._kernels.rules.termination import TERMINATIONS
from cascade_env._noise import (
    NoiseModel,
    check_table,
    compiled_source,
    episode_keys,
    stream_key,
    table_source,
)
from cascade_env._rules import Ramping, TimedRelay
from cascade_env._state import UNSET, State
from cascade_env._support import Bools, Floats, Ints, require_memory, whole_number
from cascade_env._support.arguments import owned

ONE_LAMBDA = Control(NO_BUSES, NO_BUSES)
Shed = tuple[float, float]


class Cascade:
    """A problem's data in the kernels' types. Its arguments are already checked.

    An outage is a sequence of the numbers of elements; see `Elements`.
    """

    shed = (0.0, 0.0)  # MW that `origin` has lost to low voltage and to collapse

    def __init__(
        self,
        grid: Grid,
        outage: Sequence[int],
        horizon: int,
        noise: NoiseModel,
        termination: str,
        relay: TimedRelay | None = None,
        ramping: Ramping | None = None,
    ) -> None:
        self.grid, self.noise, self.outage = grid, noise, tuple(outage)
        network, self.order, self.place = grid._layout
        # Summed in the kernels' order, so that losing nothing gives a yield of exactly 1.
        demand = float(np.cumsum(grid.demand[self.order[::-1]])[-1])
        model = Model(network, horizon, TERMINATIONS.index(termination), demand)
        intact, memory = unsolved_state(grid._layout, grid.supply, grid.demand), RuleState()
        if grid.flow == "ac":
            ac = ac_of(grid)
            model = model._replace(network=ac.circuit.network, ac=ac.network)
            memory = ac.circuit.new_memory()
        if relay:
            timing = Relay(float(relay.seconds_at_150) / 2, float(relay.step_seconds))
            timing = timing if model.ac is None else timing._replace(together=TOGETHER_IN_AC)
            model = model._replace(relay=timing)
            memory = memory._replace(heat=np.zeros(grid.n_lines))
        if ramping:
            model = model._replace(ramps=self._ramps(ramping))
            memory = memory._replace(
                max_supply=grid.max_supply[self.order],
                is_connected=np.ones(len(elements_of(grid).external_grids)),
            )
            # Balanced first, so that ramping answers the outage alone.
            _balance(model, intact, memory)
        self.model = model
        self.intact = Origin(intact, 0.0, 0, memory)  # for episodes with their own outage
        self._apply_own_outage()
        self._compiled_noise = compiled_source(noise)

    def _ramps(self, ramping: Ramping) -> Ramps:
        external_grids = elements_of(self.grid).external_grids.copy()
        external_grids["bus"] = self.place[external_grids["bus"]]
        adjacency = adjacency_of(self.grid._layout.network)
        ramps = Ramps(ramping.share, ramping.least, self.order, external_grids, adjacency)
        if self.grid.flow == "ac":
            ramps = ramps._replace(generator_bus=ac_of(self.grid).network.generators["bus"].copy())
        return ramps

    def solve(self, grid_state: GridState, memory: RuleState) -> tuple[float, int, Shed]:
        """Rebalance and solve one state in place. Return the MW served, the islands and `shed`."""
        network, ac = self.model.network, self.model.ac
        if ac is None:
            return *rebalance_and_solve(network, grid_state, new_work(network)), (0.0, 0.0)
        served, low_voltage, collapse, islands, _ = solve_one(network, ac, grid_state, memory)
        return served, islands, (low_voltage, collapse)

    def _apply_own_outage(self) -> None:
        network, work = self.model.network, new_work(self.model.network)
        grid_state, memory = owned(self.intact.grid_state), owned(self.intact.memory)
        effects, changes = self.effects_of(outage_table([self.outage]))
        apply_outage(effects[0], changes, grid_state, memory)
        if self.model.ramps is not None:
            ramp_supplies(network, self.model.ramps, grid_state, memory, work)
        served, islands, self.shed = self.solve(grid_state, memory)
        if len(memory.customer_share):
            served = float(np.cumsum(memory.customer_share * grid_state.demand)[-1])
        self.origin = Origin(grid_state, served, islands, memory)

    def effects_of(self, outages: Ints) -> tuple[Ints, NDArray[np.void]]:
        """Rows of elements as `apply_outage` takes them: rows of effects, and the bus changes."""
        if outages.max(initial=0) < self.grid.n_lines:
            return outages, NO_CHANGES
        effects = list(map(elements_of(self.grid).effects, outages.tolist()))
        return outage_table(effects), self._bus_changes

    @cached_property
    def _bus_changes(self) -> NDArray[np.void]:
        changes = elements_of(self.grid).bus_changes.copy()
        for name in ("supply", "demand"):  # the intact grid may have been rebalanced
            given = getattr(self.grid, name)[changes["bus"]]
            kept = getattr(self.intact.grid_state, name)[self.place[changes["bus"]]]
            changes[name] *= np.divide(kept, given, out=np.ones(len(given)), where=given > 0)
        changes["bus"] = self.place[changes["bus"]]
        return changes

    def for_customers(self) -> Self:
        """The same cascade, in whose ledgers and yields only customers' load counts.

        It is for playing episodes from their start with no termination, and not for solvers.
        """
        twin, elements = copy(self), elements_of(self.grid)
        share = elements.equipment.buses["customer_share"][self.order]
        may_draw = len(elements.external_grids) or (elements.generators.output < 0).any()
        if may_draw or (share < 1).any():
            demand = float(np.cumsum(share * self.grid.demand[self.order])[-1])
            twin.model = self.model._replace(demand=demand)
            memory = self.intact.memory._replace(customer_share=share)
            twin.intact = self.intact._replace(memory=memory)
            twin._apply_own_outage()
        return twin

    @property
    def is_timed(self) -> bool:
        return self.model.relay is not None

    @property
    def is_linear(self) -> bool:
        """Whether λ only scales the state, as the exact solvers need."""
        has_rules = self.model.relay is not None or self.model.ramps is not None
        return not (has_rules or self.has_shifters or self.is_ac)

    @property
    def is_ac(self) -> bool:
        return self.model.ac is not None

    @property
    def has_shifters(self) -> bool:
        return self.model.network.shifters is not None

    @property
    def steps(self) -> int:
        return self.model.horizon - 1

    @property
    def termination(self) -> str:
        return TERMINATIONS[self.model.termination]

    @property
    def noise_shape(self) -> tuple[int, int]:
        return self.model.horizon, self.grid.n_lines

    def check_state(self, state: State) -> None:
        """Raise unless the cascade can go on from `state`."""
        check_state(state, self.grid)
        whole_number("the state's number of steps left", state.steps_left, 1, self.steps)

    def check_states(self, states: Sequence[State], episodes: int) -> None:
        for state in states:
            self.check_state(state)
        check_in_step(states, episodes)

    def unsolved(self, state: State) -> GridState:
        """A checked state's lines and buses, in the kernels' order."""
        return GridState(
            tripped_at=np.where(state.in_service, LIVE, 0).astype(np.int16),
            flow=np.zeros(self.grid.n_lines),
            supply=state.supply[self.order].astype(float),
            demand=state.demand[self.order].astype(float),
            island=np.zeros(self.grid.n_buses, np.uint32),
        )

    def resumed(self, state: State) -> Self:
        """What is left of the cascade from `state` on."""
        self.check_state(state)
        grid_state, rest = self.unsolved(state), copy(self)
        rest.model = self.model._replace(horizon=int(state.steps_left) + 1)
        memory = RuleState()
        if self.is_timed:
            memory = memory._replace(heat=state.heat * state.in_service.astype(float))
        rest.outage = names_of(self.grid).outage(state.failed) if state.failed else ()
        if self.model.ramps is not None:
            supply = grid_state.supply.copy()
            supply[self.model.ramps.external_grids["bus"]] = 0  # an import is not a capacity
            memory = memory._replace(
                max_supply=np.maximum(state.max_supply[self.order], supply, dtype=float),
                is_connected=rest._memory_after(rest.outage).is_connected,
            )
        if self.is_ac:
            running = self.running_generators(state)
            memory = memory._replace(voltage=np.zeros(self.grid.n_buses), is_running=running)
        served, islands, rest.shed = self.solve(grid_state, memory)
        rest.origin = Origin(grid_state, served, islands, memory)
        return rest

    def running_generators(self, state: State) -> Floats:
        """Those that neither the outage took, nor ramping, which leaves a bus no `max_supply`."""
        left = self._memory_after(names_of(self.grid).outage(state.failed) if state.failed else ())
        has_tripped = (state.max_supply[self.order] == 0) & (left.max_supply > 0)
        return left.is_running * ~has_tripped[ac_of(self.grid).network.generators["bus"]]

    def given_up(self, state: State, action: Floats, control: Control) -> tuple[Floats, Floats]:
        """The MW of demand and of supply that an action takes from each bus, with rebalancing."""
        grid_state, *_, memory = self.resumed(state).origin
        network, work, factor = self.model.network, new_work(self.model.network), 1.0
        if control.kind == OPERATOR:
            done = operate(control, int(action.item()), 1, grid_state, memory)
            if done == OPENED and self.model.ramps is not None:
                ramp_supplies(network, self.model.ramps, grid_state, memory, work)
        else:
            factor = apply_action(control, grid_state, owned(action))
        _balance(self.model, grid_state, memory)
        kept = factor * grid_state.demand[self.place], factor * grid_state.supply[self.place]
        return (state.demand - kept[0]).clip(0), (state.supply - kept[1]).clip(0)

    def _memory_after(self, outage: Sequence[int]) -> RuleState:
        """The `max_supply` and external grids that an outage leaves, in the kernels' order."""
        memory = owned(self.intact.memory)._replace(max_supply=self.grid.max_supply[self.order])
        effects, changes = self.effects_of(outage_table([outage]))
        apply_outage(effects[0], changes, owned(self.intact.grid_state), memory)
        return memory

    def snapshot(
        self,
        grid_state: GridState,
        memory: RuleState,
        scale: float,
        step: int,
        outage: Sequence[int],
        opened: Bools | None = None,
    ) -> State:
        failed = [element for element in outage if element >= self.grid.n_lines]
        if failed and not len(memory.max_supply):
            memory = memory._replace(max_supply=self._memory_after(failed).max_supply)
        return State(
            grid=self.grid,
            step=step,
            steps_left=self.steps - step,
            flow=scale * grid_state.flow,
            tripped_at=grid_state.tripped_at.copy(),
            supply=scale * grid_state.supply[self.place],
            demand=scale * grid_state.demand[self.place],
            island=np.unique(grid_state.island[self.place], return_inverse=True)[1],
            heat=memory.heat.copy() if len(memory.heat) else UNSET,
            max_supply=memory.max_supply[self.place] if len(memory.max_supply) else UNSET,
            failed=tuple(names_of(self.grid).text(element) for element in failed),
            has_termination=self.termination != "none",
            opened=UNSET if opened is None else opened.copy(),
            voltage=memory.voltage[self.place] if self.is_ac else UNSET,
        )

    def new_work(self, states: int = 1) -> Workspace:
        """For a thread that may solve so many states at once."""
        work = new_work(self.model.network)
        if self.model.ac is not None:
            return work._replace(ac=new_ac_work(self.model.network, self.model.ac, states))
        if states >= LEAST_IN_LANES:
            in_lanes.load(self.has_shifters, self.model.network, self.new_states(0), work)
        return work

    def new_states(self, states: int) -> GridState:
        return new_states(self.model.network, states)

    def new_batch(self, episodes: int) -> Batch:
        require_memory(f"{episodes:,} episodes side by side", episodes * self.episode_bytes)
        lines, _, _, *others = map(len, self.origin.memory)
        memory = RuleState(*(np.zeros((episodes, size)) for size in (lines, lines, lines, *others)))
        return Batch(self.new_states(episodes), np.zeros(episodes, LEDGER), memory)

    @property
    def episode_bytes(self) -> int:
        """The memory of one running episode, with its observation and any table of noise."""
        table = 0 if self._compiled_noise else 8 * self.model.horizon
        per_line = 19 + table + 28 * self.is_timed
        per_bus = (
            20
            + 8 * (self.model.ramps is not None)
            + 8 * bool(len(self.origin.memory.customer_share))
            + 16 * self.is_ac
        )
        return per_line * self.grid.n_lines + per_bus * self.grid.n_buses

    def control(self, kind: str) -> Control:
        """What an action of one of the `ACTION_KINDS` applies to."""
        if kind not in ACTION_KINDS:
            raise ValueError(f"unknown actions {kind!r}; choose from {', '.join(ACTION_KINDS)}")
        return self._controls[ACTION_KINDS.index(kind)]

    @cached_property
    def _controls(self) -> dict[int, Control]:
        place = self.place.astype(np.uint32)
        loads, sources = place[self.grid.demand > 0], place[self.grid.max_supply > 0]
        return {
            LAMBDA: ONE_LAMBDA,
            LOADS: Control(loads, NO_BUSES, LOADS),  # supply follows by rebalancing
            DISPATCH: Control(loads, sources, DISPATCH),
            BUSES: Control(place, place, BUSES),
            OPERATOR: Control(loads, sources, OPERATOR),
        }

    def control_by_width(self, factors: int) -> Control:
        """For a policy that does not name its kind of action: the kind with so many numbers."""
        controls = [self._controls[kind] for kind in (LAMBDA, LOADS, DISPATCH)]
        for control in controls:
            if control.width == factors:
                return control
        loads, sources = len(controls[-1].demands), len(controls[-1].supplies)
        raise ValueError(
            f"the policy gave {factors} numbers; an action is one λ, a factor for each of the "
            f"{loads} buses with demand, or those and one for each of the {sources} with supply"
        )

    @staticmethod
    def evaluation_keys(seed: int, first: int, end: int) -> Ints:
        """The keys of these episodes of `evaluate`."""
        return episode_keys(stream_key(seed, "evaluation"), first, end)

    @staticmethod
    def planning_keys(seed: int, count: int) -> Ints:
        """The keys of noise that no env and no evaluation meets."""
        return episode_keys(stream_key(seed, "planning"), 0, count)

    def noise_of(self, keys: Ints) -> Noise:
        """The noise of the episodes with these keys."""
        return self._compiled_noise or self.trusted_noise(self.noise_table(keys))

    def given_noise(self, table: ArrayLike) -> Noise:
        return self.trusted_noise(check_table(table, self.noise_shape, self.noise.bound))

    def trusted_noise(self, table: Floats) -> Noise:
        """For a table that has been checked, or that `play` is told to check."""
        return table_source(table, self.noise.bound)

    def two_point_extremes(self, chance: float) -> Noise:
        """Two realizations of two-point noise: every ε at its highest, and at its lowest."""
        table = np.zeros((2, *self.noise_shape))
        table[0], table[1] = self.noise.bound * (chance > 0), self.noise.bound * (chance == 1)
        return self.trusted_noise(table)

    def check_sample_size(self, samples: int) -> None:
        size = 8 * samples * self.model.horizon * self.grid.n_lines
        require_memory(f"{samples:,} samples of noise", size)

    def noise_table(self, keys: Ints) -> Floats:
        self.check_sample_size(len(keys))
        table = np.empty((len(keys), *self.noise_shape))
        if self._compiled_noise:
            fill_table(self._compiled_noise, keys, table)
            return table
        for episode, key in enumerate(keys):
            drawn = self.noise.sample(np.random.default_rng(key), self.noise_shape)
            table[episode] = self.given_noise(drawn).table
        return table

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(owned(state))
        vars(self).pop("controls", None)  # a cache of earlier releases
        if "outage" not in state:  # as the releases up to 0.2.0 stored it
            self.outage = ()
            if isinstance(ramps := self.model.ramps, np.ndarray):
                self.model = self.model._replace(ramps=self._ramps(self._ramping_of(ramps)))

    def _ramping_of(self, mw: Floats) -> Ramping:
        """The rule that gives each bus this ramp."""
        most = self.intact.memory.max_supply
        by_share = mw.max() > mw.min()
        return Ramping(mw.max() / most[mw.argmax()] if by_share else 0.0, mw.min())

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self


def _balance(model: Model, grid_state: GridState, memory: RuleState) -> None:
    """Rebalance the islands, but shed nothing for voltage. The flows may be out of date."""
    if model.ac is None:
        rebalance_and_solve(model.network, grid_state, new_work(model.network))
    else:
        rebalance_one(model.network, model.ac, grid_state, memory)


def cascade_of(problem: Any) -> Cascade:
    """The cascade that a `Problem` keeps."""
    if not hasattr(type(problem), "_cascade"):
        raise TypeError(f"problem must be a Problem, not {type(problem).__name__}")
    return problem._cascade


def outage_table(outages: Sequence[Sequence[int]]) -> Ints:
    """Outages as the padded rows of one array."""
    table = np.full((len(outages), max(1, *map(len, outages))), NO_LINE, np.int64)
    for at, lines in enumerate(outages):
        table[at, : len(lines)] = lines
    return table
