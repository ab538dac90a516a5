"""pandapower's own AC power flow, and the options that a net keeps for it."""

import copy
import warnings
from typing import Any

import numpy as np

from cascade_env._readers.common.case import Remarks
from cascade_env._readers.common.frames import numbers
from cascade_env._readers.common.text import listing
from cascade_env._readers.pandapower.details import reactive_limits

# Those of `user_pf_options` that change the result, with runpp's defaults but for the first.
DEFAULT_OPTIONS: dict[str, Any] = {
    "enforce_q_lims": True,
    "enforce_p_lims": False,
    "calculate_voltage_angles": True,
    "trafo_model": "t",
    "trafo_loading": "current",
    "trafo3w_losses": "hv",
    "switch_rx_ratio": 2,
    "neglect_open_switch_branches": False,
    "voltage_depend_loads": True,
    "distributed_slack": False,
    "consider_line_temperature": False,
    "tdpf": False,
    "tdpf_update_r_theta": True,
    "tdpf_delay_s": None,
    "delta_q": 0,
}
_SETTLED_BY_A_FLOW = ("enforce_p_lims", "distributed_slack", "consider_line_temperature", "tdpf")


def options_of(net: Any, remarks: Remarks) -> dict[str, Any]:
    own = net.get("user_pf_options")
    own = own if isinstance(own, dict) else {}
    options = {key: own.get(key, default) for key, default in DEFAULT_OPTIONS.items()}
    if changed := [f"{k}={v!r}" for k, v in options.items() if v != DEFAULT_OPTIONS[k]]:
        remarks.note(f"AC flows follow the net's user_pf_options: {', '.join(changed)}.")
    if not options["enforce_q_lims"]:
        remarks.warn(
            "No reactive limit applies, as the net's user_pf_options have enforce_q_lims=False. "
            "Voltages hold up better than they would."
        )
    return options


def solved_copy(net: Any, options: dict[str, Any], remarks: Remarks) -> Any:
    """A copy of the net with the results of `runpp`, or None if that fails."""
    from pandapower import runpp

    net = copy.deepcopy(net)
    net["user_pf_options"] = {}
    try:
        # The curves' objects are not read from a JSON file, and their points give the same limits.
        net.pop("q_capability_characteristic", None)
        for units in (net.gen, net.sgen):
            units["min_q_mvar"], units["max_q_mvar"] = reactive_limits(net, units)
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            runpp(net, **options, max_iteration=30, numba=False, lightsim2grid=False)
    except Exception:  # it refuses some nets, and does not converge on others
        unmet = [key for key in _SETTLED_BY_A_FLOW if options[key]]
        remarks.warn(
            "pandapower's runpp finds no solution, so the AC flows cannot be checked against it"
            + (f", and they do not follow {listing(unmet, len(unmet))}." if unmet else ".")
        )
        return None
    return net


def with_settled_values(net: Any, solved: Any, options: dict[str, Any]) -> Any:
    """A copy of the net with the powers and resistances that these options lead to."""
    net = copy.deepcopy(net)
    if options["enforce_q_lims"]:
        least, most = reactive_limits(net, net.sgen)
        mvar = numbers(net.sgen, "q_mvar")
        net.sgen["q_mvar"] = np.where(mvar > most, most, np.where(mvar < least, least, mvar))
    else:
        net.pop("q_capability_curve_table", None)
        net.gen["min_q_mvar"] = net.gen["max_q_mvar"] = np.nan
    if "loss_side" not in net.trafo3w:
        net.trafo3w["loss_side"] = str(options["trafo3w_losses"]).lower()
    if solved is None:
        return net
    if options["enforce_p_lims"] or options["distributed_slack"]:
        for table in ("gen", "sgen"):
            units, scaling = net[table], numbers(net[table], "scaling", 1)
            is_running = (numbers(units, "in_service", 1) > 0) & (scaling != 0)
            mw = numbers(solved[f"res_{table}"], "p_mw", 0) / np.where(is_running, scaling, 1)
            units["p_mw"] = np.where(is_running, mw, numbers(units, "p_mw"))
    if options["consider_line_temperature"] or options["tdpf"]:
        cold = numbers(net.line, "r_ohm_per_km")
        net.line["r_ohm_per_km"] = numbers(solved.res_line, "r_ohm_per_km", cold)
    return net
