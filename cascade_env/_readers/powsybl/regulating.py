"""The tables of equipment that can regulate a voltage, alike for every version of pypowsybl."""

import warnings
from typing import Any

import numpy as np

from cascade_env._readers.common.frames import numbers, texts


def table_of(network: Any, name: str, all_attributes: bool = False) -> Any:
    """With the targets in the columns of version 1.16, which later versions deprecate."""
    get = getattr(network, f"get_{name}")
    # Asking for the other columns by name would let a user's property of that name replace one.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", 'Column ".*" of .* is deprecated', DeprecationWarning)
        table = get()
        further = get(all_attributes=True) if all_attributes else table[[]]
    is_new = ~further.columns.isin(table) & ~further.columns.duplicated()
    has_regulation = "regulation_value" in table
    table = table.join(further.loc[:, is_new])
    if has_regulation:
        return table.assign(**_targets(table, name))
    if name == "batteries":  # version 1.16 keeps their regulation in an extension
        return table.assign(**network.get_extensions("voltageRegulation").reindex(table.index))
    return table


def _targets(table: Any, name: str) -> dict[str, Any]:
    """A `regulation_value` is the target at another element, and NaN for a local one."""
    mode, remote = texts(table, "regulation_mode"), numbers(table, "regulation_value")
    local_kv, local_mvar = numbers(table, "local_target_v"), numbers(table, "local_target_q")
    by_voltage = np.isin(mode, ("VOLTAGE", "VOLTAGE_PER_REACTIVE_POWER"))
    holds = by_voltage & (numbers(table, "regulating") > 0)
    by_mvar = (mode == "REACTIVE_POWER") & (name == "static_var_compensators")
    return {
        "voltage_regulator_on": holds,
        "voltage_regulation_on": holds,
        "target_q": np.where(by_mvar & np.isfinite(remote), remote, local_mvar),
        "target_v": np.where(by_voltage & np.isfinite(remote), remote, local_kv),
        "equivalent_local_target_v": local_kv,
    }
