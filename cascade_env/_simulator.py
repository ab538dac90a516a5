"""The transition of a cascade, for batches of states."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from threading import local
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cascade_env._engine.batch_noise import BatchNoise, epsilon_of, read_noise
from cascade_env._engine.cascade import cascade_of, outage_table
from cascade_env._engine.expansion import Expander, Expansion
from cascade_env._engine.observations import make_observer
from cascade_env._engine.operator import OperatorActions, check_choices
from cascade_env._engine.operator_steps import ActionScreen
from cascade_env._engine.rows import Rows, one_state, require_room, unsolved_rows
from cascade_env._engine.states import States, fits, require_fit, states_of
from cascade_env._engine.stepper import Stepper, mark_openings
from cascade_env._grid import names_of
from cascade_env._kernels.episode import ACT, BEGIN, SOLVE, TERMINATE, TRIP
from cascade_env._kernels.rulebook import critical_points
from cascade_env._kernels.rules.control import OPERATOR
from cascade_env._kernels.rules.operator import action_masks
from cascade_env._kernels.rules.outcomes import HIGHEST, LOWEST, probability_of, trips_in
from cascade_env._problem import Problem
from cascade_env._rules import Trait
from cascade_env._state import State
from cascade_env._support import (
    Bools,
    Floats,
    Ints,
    OutageLike,
    as_floats,
    choices,
    thread_count,
    whole_number,
)

MOST_BY_CHANCE = 20  # lines, which give 2 to this power of outcomes
StatesLike = States | State | Sequence[State]
NoiseLike = ArrayLike | np.random.Generator | None


class Simulator:
    """The rules of a problem as pure functions on batches of states, for planning and searching.

    It takes the same steps as the envs, under any rules, but keeps no episode of its own. No method
    changes its arguments, and several threads may share one simulator. Wherever a method takes
    `States`, it also takes a `State`, such as `env.unwrapped.state`, or a list of them.

    The argument `noise` may be any of these:

    - a seed or a NumPy `Generator`, from which each state draws noise of its own;
    - an array with a seed for each state. States with the same seed meet the same noise at the same
      step, which gives common random numbers;
    - the noise ε itself, as floats: one number, `(lines,)` or `(states, lines)` for this step, or
      `(states, T, lines)` as from `Problem.sample_noise`, of which each state takes its own step;
    - None, if the problem has no noise.

    Noise from a seed is independent of that of any env and of `evaluate`, whatever their seeds.

    Args:
        problem: The grid, the outage and the rules.
        actions: The kind of action: "lambda" as in `CascadeControl-v0`, "loads" as in
            `CascadeControlPerBus-v0`, "dispatch" as in `CascadeControlDispatch-v0`, or "operator"
            as in `CascadeControlOperator-v0`.
        threads: The most threads that step a large batch, which changes no result. The default is
            the environment variable `CASCADE_THREADS`, or else one for each core.

    Attributes:
        problem: The problem.
        action_kind: The kind of action.

    Example:
        >>> from cascade_env import Problem, Simulator
        >>> simulator = Simulator(Problem(horizon=2))
        >>> after = simulator.step(simulator.start(3), [0.4, 0.5, 0.6], noise=0)
        >>> after.steps_left, simulator.finish(after, noise=0).round(2)
        (array([0, 0, 0]), array([0.4 , 0.5 , 0.56]))
    """

    def __init__(
        self,
        problem: Problem,
        actions: choices.ActionKind = "lambda",
        *,
        threads: int | None = None,
    ) -> None:
        self.problem, self.action_kind, self._threads = problem, actions, threads
        self._cascade = cascade = cascade_of(problem)
        self._control, self._stepper = cascade.controls[actions], Stepper(cascade, threads)
        thread_count(threads)
        if self._control.kind == OPERATOR:
            self._actions, self._screens = OperatorActions(problem.grid), local()
            screen = self._screen if cascade.has(Trait.LINEAR) else None
            self._expander = Expander(len(self._actions), self.step, screen)
        self._observer = lru_cache(lambda kind: make_observer(kind, cascade))

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, (self.problem, self.action_kind, self._threads)

    def __repr__(self) -> str:
        return f'<Simulator of {self.problem.title}, with the actions "{self.action_kind}">'

    def start(self, count: int = 1, *, outages: Iterable[OutageLike] | None = None) -> States:
        """`count` copies of the state after the problem's outage, or after each of `outages`."""
        cascade, count = self._cascade, whole_number("the count", count, 0)
        if isinstance(outages, str):
            raise ValueError(f"outages is a list; for one outage, write [{outages!r}]")
        own = None if outages is None else list(map(names_of(cascade.grid).outage, outages))
        table = outage_table([cascade.outage] if own is None else own or [()])
        size = 1 if own is None else len(own)
        require_room(cascade, size * count)
        batch, zeros = cascade.new_batch(size), np.zeros(size, np.int64)
        self._stepper.run(batch, 0, BEGIN | SOLVE, outages=None if own is None else table)
        opened = np.zeros((size, cascade.grid.n_lines), np.bool_)
        rows = Rows(batch, zeros, zeros, opened, table[:size])
        return states_of(cascade, rows.take(np.arange(size).repeat(count)))

    def resume(self, states: StatesLike, count: int = 1) -> States:
        """`count` copies of a `State`, such as `env.unwrapped.state`, or of each of several."""
        count, given = whole_number("the count", count, 0), self._as_states(states)
        require_room(self._cascade, len(given) * count)
        return given[np.arange(len(given)).repeat(count)]

    def step(self, states: StatesLike, actions: Any, noise: NoiseLike = None) -> States:
        """The states after one step. The termination is left to `finish`.

        Args:
            states: Each must have a step left.
            actions: One for each state, or one for all. An operator's may be in words.
            noise: As the class describes it.
        """
        states = self._with_steps_left(states)
        numbers = self._checked(actions, len(states))
        draws = read_noise(self._cascade, noise, len(states))
        return self._stepped(states, numbers, ACT | SOLVE | TRIP, draws)

    def finish(self, states: StatesLike, noise: NoiseLike = None) -> Floats:
        """The yield of each state after the termination. It is the reward of an env's last step.

        A state that has steps left is terminated at once, which is a usual estimate of its value.
        Only the termination "noisy" needs noise.
        """
        cascade, states = self._cascade, self._as_states(states)
        noise = 0.0 if noise is None and cascade.termination != "noisy" else noise
        draws = read_noise(cascade, noise, len(states))
        if isinstance(states, Expansion) and (yields := states.yields(cascade, draws)) is not None:
            return yields
        batch = states._rows.map(np.copy).batch
        self._stepper.run(batch, cascade.steps, TERMINATE, draws)
        return batch.ledgers["scale"] * batch.ledgers["served"] / cascade.model.demand

    def action_masks(self, states: StatesLike) -> Bools:
        """`(states, actions)`: whether each of the operator's actions would change anything."""
        self._require_operator("action_masks")
        return action_masks(self._control, self._as_states(states)._grid_states)

    def expand(self, states: StatesLike, noise: NoiseLike = None) -> States:
        """The states after every action of an operator, in the order of the actions.

        With several states, those of the first come first. All actions of a state meet the same
        noise, so `noise` is as for `step` on the given states.

        Under the paper's rules, this is much quicker than `step` if you only pick rows, read
        `served`, `served_mw`, `loading`, `max_loading` or `steps_left`, or call `finish` with the
        same noise for all actions of a state. Those numbers may differ from `step`'s by rounding.
        """
        self._require_operator("expand")
        states = self._with_steps_left(states)
        draws = read_noise(self._cascade, noise, len(states))
        return Expansion(self._expander, states, epsilon_of(self._cascade, draws, states.step + 1))

    def outcomes(self, state: StatesLike, action: Any) -> tuple[Floats, States]:
        """Every state that one action can lead to, for two-point noise or none.

        If k lines may trip by chance, there are 2^k outcomes. More than 20 such lines are refused,
        and so is a timed relay with noise, where the noise of every warm line leaves a trace.

        Returns:
            The probabilities, which add up to 1, and the states.
        """
        cascade, states = self._cascade, self._with_steps_left(state)
        if len(states) != 1:
            raise ValueError(f"outcomes takes one state, not {len(states):,}")
        if (chance := cascade.sampler.two_point_chance) is None:
            raise ValueError("only two-point noise has a list of outcomes; sample others with step")
        extremes = cascade.sampler.extremes(chance).table[:, :1]
        if not np.array_equal(*extremes):
            cascade.require(Trait.TRIPS_AT_ONCE, "the list of outcomes", "sample them with step")
        acted = self._stepped(states, self._checked(action, 1), ACT | SOLVE)._rows
        lines = self._lines_left_to_chance(acted, extremes)
        numbers = np.arange(1 << len(lines))
        require_room(cascade, 2 * len(numbers))
        epsilon = np.tile(extremes[LOWEST], (len(numbers), 1))
        for rank, line in enumerate(lines):
            epsilon[trips_in(numbers, rank), line] = extremes[HIGHEST, 0, line]
        rows, draws = acted.take(0 * numbers), read_noise(cascade, epsilon, len(numbers))
        self._stepper.run(rows.batch, int(acted.step[0]), TRIP, draws)
        return probability_of(numbers, len(lines), chance) * np.ones(1), states_of(cascade, rows)

    def observe(self, states: StatesLike, observation: choices.Observation = "flat") -> Any:
        """What an env would show in each state, with a first axis over the states.

        "graph" gives one `GraphInstance`, whose three arrays each have that axis.
        """
        states, observer = self._as_states(states), self._observer(observation)
        batch = states._rows.batch
        batch = batch._replace(ledgers=batch.ledgers.copy())  # the kernel writes to them
        seen = self._stepper.run(batch, 0, 0, observer=observer)
        seen[:, -1] = states.steps_left
        return observer.as_arrays(seen, batch)

    def _as_states(self, given: StatesLike) -> States:
        cascade = self._cascade
        if isinstance(given, States):
            require_fit(cascade, given)
            return given
        listed: list[Any] = list(given) if isinstance(given, list | tuple) else [given]
        picked: list[Any] = [getattr(state, "_as_batch", None) for state in listed]
        if all(each and each.grid is cascade.grid and fits(cascade, each) for each in picked):
            return picked[0] if len(picked) == 1 else States.concatenate(picked or [self.start(0)])
        rows = unsolved_rows(cascade, listed)
        self._stepper.run(rows.batch, 0, SOLVE)
        return states_of(cascade, rows)

    def _with_steps_left(self, given: StatesLike) -> States:
        states = self._as_states(given)
        if states.step.max(initial=0) >= self._cascade.steps:
            raise ValueError("a state has no step left; call finish for its yield")
        return states

    def _checked(self, actions: Any, size: int) -> Floats:
        """A row of numbers for each state."""
        width, is_operator = self._control.width, self._control.kind == OPERATOR
        given = as_floats(
            "the actions", self._actions._numbers(actions) if is_operator else actions
        )
        shapes = [(size, width), (width,), *[(size,), ()] * (width == 1)]
        if given.shape not in shapes:
            raise ValueError(
                f"the actions must have shape {(size, width) if width > 1 else (size,)}, or be one "
                f"action for all states, not shape {given.shape}"
            )
        if is_operator:
            check_choices(given, given.shape, len(self._actions))
        elif not ((given >= 0) & (given <= 1)).all():
            raise ValueError(f"every factor of an action must be from 0 to 1, not {actions!r:.200}")
        numbers = np.empty((size, width))
        numbers[:] = given.reshape(-1, width)
        return numbers

    def _stepped(
        self, states: States, actions: Floats, phases: int, draws: BatchNoise | None = None
    ) -> States:
        """The kernel takes one step number at a time, so the states are sorted by their steps."""
        steps = states.step
        is_sorted = len(steps) < 2 or not (steps[1:] < steps[:-1]).any()
        if is_sorted:
            rows = states._rows.map(np.copy)
        else:
            order = steps.argsort(kind="stable")
            rows, actions = states._rows.take(order), actions[order]
            draws = draws and draws.take(order)
        if self._control.kind == OPERATOR:
            mark_openings(self._control, actions, rows.batch, rows.opened)
        rows.step[:] += 1
        first = 0
        while first < len(steps):
            number = int(rows.step[first])
            own = range(first, first := int(rows.step.searchsorted(number, "right")))
            self._stepper.run(rows.batch, number, phases, draws, self._control, actions, rows=own)
        return states_of(self._cascade, rows if is_sorted else rows.take(order.argsort()))

    def _lines_left_to_chance(self, acted: Rows, extremes: Floats) -> Ints:
        cascade, ledgers, (state, _) = self._cascade, acted.batch.ledgers, one_state(acted.batch, 0)
        points = np.empty((2, cascade.grid.n_lines))
        for table, row in zip(extremes, points, strict=True):
            critical_points(cascade.model, cascade.sampler.trusted(table[None]), state, 1, row)
        trips = ledgers["scale"][0] >= points
        if len(lines := np.flatnonzero(trips[HIGHEST] & ~trips[LOWEST])) > MOST_BY_CHANCE:
            raise ValueError(
                f"{len(lines)} lines may trip by chance, and outcomes lists those of at most "
                f"{MOST_BY_CHANCE}; sample them with step"
            )
        return lines

    def _screen(self) -> ActionScreen:
        if not hasattr(self._screens, "own"):
            self._screens.own = ActionScreen(self._cascade)
        return self._screens.own

    def _require_operator(self, method: str) -> None:
        if self._control.kind != OPERATOR:
            raise ValueError(f'{method} is for a simulator that was made with actions="operator"')


def _rebuilt(problem: Problem, actions: choices.ActionKind, threads: int | None) -> Simulator:
    return Simulator(problem, actions, threads=threads)
