"""The internal API for `baselines` and `agents`: playing episodes, and the rules one by one."""

from cascade_env._engine.actions import ActionChecker, declared_kind
from cascade_env._engine.cascade import Cascade, cascade_of
from cascade_env._engine.episodes import Episodes, chunks, compile_batches, play
from cascade_env._engine.events import trace_cascade
from cascade_env._engine.matching import require_match
from cascade_env._engine.observations import OBSERVERS, make_observer
from cascade_env._engine.operator import masks_of
from cascade_env._engine.operator_steps import ActionScreen, TwoPointSteps
from cascade_env._engine.states import check_state
from cascade_env._engine.threads import run_in_parts
from cascade_env._engine.trials import try_in_ac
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
from cascade_env._kernels.rules.paper import Control, Model
from cascade_env._kernels.screen import low_rank, sensitivity

__all__ = [
    "OBSERVERS",
    "OUTCOME",
    "PAIR",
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
    "TwoPointSteps",
    "Workspace",
    "ac_of",
    "adjacency_of",
    "cascade_of",
    "check_state",
    "chunks",
    "compile_batches",
    "declared_kind",
    "direct",
    "elements_of",
    "has_stored_kernels",
    "inline",
    "inner",
    "intrinsics",
    "kernel",
    "low_rank",
    "make_observer",
    "masks_of",
    "names_of",
    "play",
    "provenance_of",
    "require_match",
    "rulebook",
    "run_in_parts",
    "sensitivity",
    "trace_cascade",
    "try_in_ac",
]
