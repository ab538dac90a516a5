"""The internal API for `baselines` and `agents`: playing episodes, and the rules one by one."""

from cascade_env._engine.actions import ActionChecker, checked_plan
from cascade_env._engine.cascade import Cascade, cascade_of
from cascade_env._engine.episodes import Episodes, chunks, compile_batches, play
from cascade_env._engine.events import events_of, trace_cascade
from cascade_env._engine.matching import RULE_PARTS, require_match
from cascade_env._engine.observations import OBSERVERS, make_observer
from cascade_env._engine.operator_steps import ActionScreen, TwoPointSteps
from cascade_env._engine.policies import begin_episode, declared_kind, fitted, form_of
from cascade_env._engine.rows import check_steps_left, resumed, unsolved
from cascade_env._engine.state_checks import check_state
from cascade_env._engine.states import grid_states_of
from cascade_env._engine.threads import run_in_parts
from cascade_env._engine.trials import given_up, try_in_ac
from cascade_env._grid import ac_of, elements_of, names_of, provenance_of
from cascade_env._jit import intrinsics
from cascade_env._jit.decorators import direct, has_stored_kernels, inline, inner, kernel
from cascade_env._kernels import rulebook
from cascade_env._kernels.arrays import Adjacency, GridState, Network, Workspace
from cascade_env._kernels.dc.circuit import Circuit
from cascade_env._kernels.dc.layout import adjacency_of
from cascade_env._kernels.episode import Origin
from cascade_env._kernels.noise import Draws, Noise
from cascade_env._kernels.operator.outcomes import OUTCOME, PAIR
from cascade_env._kernels.rules.control import Control
from cascade_env._kernels.rules.model import Model
from cascade_env._kernels.screen import low_rank, sensitivity
from cascade_env._noise import evaluation_keys, planning_keys
from cascade_env._rules import STATE_FIELDS, Trait

__all__ = [
    "OBSERVERS",
    "OUTCOME",
    "PAIR",
    "RULE_PARTS",
    "STATE_FIELDS",
    "ActionChecker",
    "ActionScreen",
    "Adjacency",
    "Cascade",
    "Circuit",
    "Control",
    "Draws",
    "Episodes",
    "GridState",
    "Model",
    "Network",
    "Noise",
    "Origin",
    "Trait",
    "TwoPointSteps",
    "Workspace",
    "ac_of",
    "adjacency_of",
    "begin_episode",
    "cascade_of",
    "check_state",
    "check_steps_left",
    "checked_plan",
    "chunks",
    "compile_batches",
    "declared_kind",
    "direct",
    "elements_of",
    "evaluation_keys",
    "events_of",
    "fitted",
    "form_of",
    "given_up",
    "grid_states_of",
    "has_stored_kernels",
    "inline",
    "inner",
    "intrinsics",
    "kernel",
    "low_rank",
    "make_observer",
    "names_of",
    "planning_keys",
    "play",
    "provenance_of",
    "require_match",
    "resumed",
    "rulebook",
    "run_in_parts",
    "sensitivity",
    "trace_cascade",
    "try_in_ac",
    "unsolved",
]
