"""A problem in the kernels' types: its rules, and its grid before and after the outage."""

from collections.abc import Sequence
from copy import copy
from functools import cached_property, reduce
from operator import and_
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from cascade_env._engine.controls import Controls
from cascade_env._engine.sampler import NoiseSampler
from cascade_env._grid import Grid, elements_of
from cascade_env._kernels.ac.layout import new_ac_work, rebalance_one, solve_one
from cascade_env._kernels.arrays import GridState, Workspace
from cascade_env._kernels.dc.flow import LEAST_IN_LANES, in_lanes, rebalance_and_solve
from cascade_env._kernels.dc.layout import new_states, new_work, unsolved_state
from cascade_env._kernels.episode import LEDGER, Batch, Origin
from cascade_env._kernels.rules.model import Model, RuleState
from cascade_env._kernels.rules.outages import NO_CHANGES, NO_LINE, apply_outage
from cascade_env._kernels.rules.ramping import ramp_supplies
from cascade_env._kernels.rules.termination import TERMINATIONS
from cascade_env._noise import NoiseModel
from cascade_env._rules import Rule, Trait, rules_of
from cascade_env._support import Ints, require_memory
from cascade_env._support.arguments import owned

Shed = tuple[float, float]


class Cascade:
    """Its arguments are already checked. `options` are those of the rules, as `Problem` takes them.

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
        **options: Any,
    ) -> None:
        self.grid, self.noise, self.outage, self.options = grid, noise, tuple(outage), options
        network, self.order, self.place = grid._layout
        # Summed in the kernels' order, so that losing nothing gives a yield of exactly 1.
        demand = float(np.cumsum(grid.demand[self.order[::-1]])[-1])
        self.model = self.with_rules(
            Model(network, horizon, TERMINATIONS.index(termination), demand)
        )
        intact, memory = unsolved_state(grid._layout, grid.supply, grid.demand), RuleState()
        for rule in self.rules:
            memory = memory._replace(**rule.first_values(grid))
        if self.model.ramps is not None:  # so that ramping answers the outage alone
            self.rebalance(intact, memory)
        self.intact = Origin(intact, 0.0, 0, memory)  # for episodes with their own outage
        self._apply_own_outage()

    @cached_property
    def rules(self) -> tuple[Rule, ...]:
        return rules_of(self.grid, self.options)

    @cached_property
    def _traits(self) -> Trait:
        return reduce(and_, (rule.traits for rule in self.rules), ~Trait(0))

    def has(self, traits: Trait) -> bool:
        return traits in self._traits

    def obstacles(self, traits: Trait) -> str:
        """The rules that lack any of these traits, in words."""
        return " and ".join(rule.name for rule in self.rules if traits not in rule.traits)

    def require(self, traits: Trait, what: str, advice: str = "") -> None:
        """Refuse a fast path that relies on traits which this cascade lacks."""
        if not self.has(traits):
            needs = "the paper's rules" if self.has(Trait.DC_FLOWS) else "DC flows"
            raise ValueError(
                f"{what} needs {needs}, and does not work with {self.obstacles(traits)}"
                + f"; {advice}" * bool(advice)
            )

    def with_rules(self, model: Model) -> Model:
        for rule in self.rules:
            model = rule.equip(model, self.grid)
        scales = self.has(Trait.FLOWS_SCALE)
        return model._replace(is_linear=self.has(Trait.LINEAR), flows_scale=scales)

    @cached_property
    def sampler(self) -> NoiseSampler:
        return NoiseSampler(self.noise, self.model.horizon, self.grid.n_lines)

    @cached_property
    def controls(self) -> Controls:
        return Controls(self.grid, self.place)

    def rebalance(self, grid_state: GridState, memory: RuleState) -> None:
        """Rebalance the islands, but shed nothing for voltage. The flows may be out of date."""
        network, ac = self.model.network, self.model.ac
        if ac is None:
            rebalance_and_solve(network, grid_state, new_work(network))
        else:
            rebalance_one(network, ac, grid_state, memory)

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

    def without_shedding(self) -> Self:
        """The same AC cascade, for the state right after an outage and before any load is shed.

        An island whose flow has no solution gets NaN as its voltages and flows.
        """
        twin = copy(self)
        assert self.model.ac is not None
        twin.model = self.model._replace(ac=self.model.ac._replace(sheds=False))
        twin._apply_own_outage()
        return twin

    def for_customers(self) -> Self:
        """The same cascade, in whose ledgers and yields only customers' load counts.

        It is for playing episodes from their start with no termination, and not for solvers.
        """
        twin, elements = copy(self), elements_of(self.grid)
        share = elements.equipment.buses["customer_share"][self.order]
        if elements.may_add_demand or (share < 1).any():
            demand = float(np.cumsum(share * self.grid.demand[self.order])[-1])
            twin.model = self.model._replace(demand=demand)
            memory = self.intact.memory._replace(customer_share=share)
            twin.intact = self.intact._replace(memory=memory)
            vars(twin).pop("field_sizes", None)
            twin._apply_own_outage()
        return twin

    @property
    def is_timed(self) -> bool:
        return self.model.relay is not None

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

    def memory_after(self, outage: Sequence[int]) -> RuleState:
        """What an outage leaves of the rules' first values, and always of `max_supply`."""
        memory = owned(self.intact.memory)._replace(max_supply=self.grid.max_supply[self.order])
        effects, changes = self.effects_of(outage_table([outage]))
        apply_outage(effects[0], changes, owned(self.intact.grid_state), memory)
        return memory

    def from_state(
        self, grid_state: GridState, memory: RuleState, outage: Sequence[int], steps: int
    ) -> Self:
        """A cascade of so many steps, which starts from this state once that is solved."""
        rest = copy(self)
        vars(rest).pop("sampler", None)
        rest.model, rest.outage = self.model._replace(horizon=steps + 1), tuple(outage)
        served, islands, rest.shed = self.solve(grid_state, memory)
        rest.origin = Origin(grid_state, served, islands, memory)
        return rest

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
        memory = RuleState._make(np.zeros((episodes, size)) for size in self.field_sizes)
        return Batch(self.new_states(episodes), np.zeros(episodes, LEDGER), memory)

    @cached_property
    def field_sizes(self) -> list[int]:
        sizes = {name: len(values) for name, values in self.intact.memory._asdict().items()}
        for field in (field for rule in self.rules for field in rule.fields):
            sizes[field.name] = self.grid.n_lines if field.per == "line" else sizes[field.name]
        return list(sizes.values())

    @property
    def episode_bytes(self) -> int:
        """The memory of one running episode, with its observation and any table of noise."""
        per_line = 19 + (0 if self.sampler.compiled else 8 * self.model.horizon)
        return per_line * self.grid.n_lines + 20 * self.grid.n_buses + 9 * sum(self.field_sizes)

    def __getstate__(self) -> dict[str, Any]:
        """Without what is cached, so that pickles name few private classes."""
        return {name: part for name, part in vars(self).items() if not _is_cached(name)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(owned(state))

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self


def _is_cached(name: str) -> bool:
    return isinstance(getattr(Cascade, name, None), cached_property)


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
