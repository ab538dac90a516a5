"""The private names that pickles of earlier releases hold, and where those classes are now."""

import cascade_env._engine  # noqa: F401
from cascade_env._kernels.arrays import GridState, Workspace
from cascade_env._kernels.rules import RuleState
from cascade_env._support import keep_importable, keep_loadable

keep_importable(
    {
        "cascade_env._cascade": "cascade_env._engine.cascade",
        "cascade_env._envs.actions": "cascade_env._engine.actions",
        "cascade_env._observations": "cascade_env._engine.observations",
    }
)
keep_loadable(
    {
        "cascade_env._kernels.flow.Power": GridState,
        "cascade_env._kernels.flow.Work": Workspace,
        "cascade_env._kernels.rules.Memory": RuleState,
    }
)
