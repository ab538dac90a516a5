"""Loading the pickles of earlier releases: where their classes are now, and what they lack."""

from typing import Any

import numpy as np

from cascade_env._engine.cascade import Cascade
from cascade_env._engine.episodes import Episodes
from cascade_env._envs.seeding import Seeding
from cascade_env._envs.task import Task
from cascade_env._grid import ac_of
from cascade_env._kernels.episode import LEDGER, Batch
from cascade_env._kernels.rules.model import RuleState
from cascade_env._kernels.rules.outages import NO_CHANGES
from cascade_env._rules import Ramping, TimedRelay
from cascade_env._state import State
from cascade_env._support import after_unpickling, keep_loadable

_MOVED = {
    "_cascade": "_engine.cascade",
    "_envs.actions": "_engine.actions",
    "_envs.critical_points:_Moves": "_envs.critical_points:_Candidates",
    "_kernels.circuit": "_kernels.dc.circuit",
    "_kernels.elimination": "_kernels.dc.elimination",
    "_kernels.flow": "_kernels.dc.flow",
    "_kernels.flow:Power": "_kernels.arrays:GridState",
    "_kernels.flow:Work": "_kernels.arrays:Workspace",
    "_kernels.layout": "_kernels.dc.layout",
    "_kernels.newton": "_kernels.ac.newton",
    "_kernels.operator_outcomes": "_kernels.operator.outcomes",
    "_kernels.operator_screen": "_kernels.operator.expansion",
    "_kernels.rules:Control": "_kernels.rules.control:Control",
    "_kernels.rules:Memory": "_kernels.rules.model:RuleState",
    "_kernels.rules:Model": "_kernels.rules.model:Model",
    "_kernels.rules:Ramps": "_kernels.rules.model:Ramps",
    "_kernels.rules:Relay": "_kernels.rules.model:Relay",
    "_kernels.rules:RuleState": "_kernels.rules.model:RuleState",
    "_kernels.sensitivity": "_kernels.screen.sensitivity",
    "_observations": "_engine.observations",
}
keep_loadable({f"cascade_env.{old}": f"cascade_env.{new}" for old, new in _MOVED.items()})


@after_unpickling(State)
def _complete_state(state: State) -> None:
    vars(state).update(vars(State(**vars(state))))


@after_unpickling(Seeding)
def _complete_seeding(env: Seeding) -> None:
    vars(env).setdefault("_follows_generator", True)


@after_unpickling(Cascade)
def _complete_cascade(cascade: Cascade) -> None:
    """Up to 0.3.0, it held the rules only in the kernels' types."""
    if "options" in vars(cascade):
        return
    for cache in ("controls", "_controls", "_compiled_noise", "_bus_changes"):
        vars(cascade).pop(cache, None)
    vars(cascade).setdefault("outage", ())
    relay = cascade.model.relay
    cascade.options = {
        "relay": relay and TimedRelay(2 * relay.trip_heat, relay.step_seconds),
        "rebalancing": _ramping_of(cascade.model.ramps, cascade.intact.memory.max_supply),
    }
    cascade.model = cascade.with_rules(cascade.model)
    if cascade.is_ac:
        record = ac_of(cascade.grid).circuit.new_memory().shedding
        cascade.intact, cascade.origin = (
            each._replace(memory=each.memory._replace(shedding=record))
            for each in (cascade.intact, cascade.origin)
        )


def _ramping_of(ramps: Any, max_supply: Any) -> Ramping | None:
    if not isinstance(ramps, np.ndarray):
        return ramps and Ramping(ramps.share, ramps.least)
    by_share = ramps.max() > ramps.min()  # up to 0.2.0, it held each bus's ramp in MW
    return Ramping(ramps.max() / max_supply[ramps.argmax()] if by_share else 0.0, ramps.min())


@after_unpickling(Episodes)
def _complete_episodes(episodes: Episodes) -> None:
    """Earlier ledgers have the same fields in the same order, but fewer and under other names."""
    stored, batch = episodes.batch, episodes.cascade.new_batch(episodes.size)
    for field, stored_field in zip(LEDGER.names, stored.ledgers.dtype.names, strict=False):  # type: ignore[arg-type]
        batch.ledgers[field] = stored.ledgers[stored_field]
    pairs = zip(stored.memory, batch.memory, strict=True)
    memory = RuleState._make(old if old.size else new for old, new in pairs)
    episodes.batch = Batch(stored.grid_states, batch.ledgers, memory)
    if "_start" in vars(episodes):  # its bus changes have been applied, and may have fewer fields
        episodes._start = episodes._start._replace(bus_changes=NO_CHANGES)


@after_unpickling(Task)
def _complete_task(task: Task) -> None:
    if vars(task).pop("action_size", None):  # up to 0.2.0, its control had no kind
        demands, supplies, _ = task.control
        kind = "dispatch" if np.any(np.shape(supplies)) else "loads" if len(demands) else "lambda"
        task.control = task.problem._cascade.controls[kind]
