"""The private names that pickles of earlier releases hold, and where those classes are now."""

from cascade_env._support import keep_loadable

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
    "_kernels.rules:Control": "_kernels.rules.paper:Control",
    "_kernels.rules:Memory": "_kernels.rules.paper:RuleState",
    "_kernels.rules:Model": "_kernels.rules.paper:Model",
    "_kernels.rules:Ramps": "_kernels.rules.paper:Ramps",
    "_kernels.rules:Relay": "_kernels.rules.paper:Relay",
    "_kernels.rules:RuleState": "_kernels.rules.paper:RuleState",
    "_kernels.sensitivity": "_kernels.screen.sensitivity",
    "_observations": "_engine.observations",
}
keep_loadable({f"cascade_env.{old}": f"cascade_env.{new}" for old, new in _MOVED.items()})
