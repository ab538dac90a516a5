"""The optional rules. Each declares its option, its fields of state and its traits in one place.

Checking, copying, matching, env specs, fingerprints and the refusals of fast paths all follow from
the list here. What a rule does in a step is in `_kernels`.
"""

from collections.abc import Mapping
from typing import Any

from cascade_env._grid import Grid
from cascade_env._rules.declaration import Rule, Trait
from cascade_env._rules.flows import AcRule, PhaseShiftRule
from cascade_env._rules.ramping import Ramping, RampingRule
from cascade_env._rules.timed_relay import TimedRelay, TimedRelayRule

__all__ = ["OPTIONS", "RULES", "STATE_FIELDS", "Ramping", "Rule", "TimedRelay", "Trait", "rules_of"]

RULES: list[type[Rule]] = [TimedRelayRule, RampingRule, PhaseShiftRule, AcRule]
OPTIONS = {rule.argument: rule.option_type for rule in RULES if rule.argument}
STATE_FIELDS = [field for rule in RULES for field in rule.fields if field.is_in_state]


def rules_of(grid: Grid, options: Mapping[str, Any]) -> tuple[Rule, ...]:
    """Those that are on, for these arguments of `Problem`."""
    return tuple(
        rule(options.get(rule.argument))
        for rule in RULES
        if options.get(rule.argument) is not None or rule.comes_with(grid)
    )
