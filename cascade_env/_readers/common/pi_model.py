"""MATPOWER's model of a branch: an ideal transformer at the from end, then a π section."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cascade_env._kernels.dc.circuit import sum_by
from cascade_env._support import Floats, Ints


def pi_columns(tap: Floats, impedance: Any, from_shunt: Any, to_shunt: Any) -> dict[str, Floats]:
    """The columns of the table of branches, from complex values in per unit."""
    return {
        "tap_ratio": tap,
        "resistance_pu": impedance.real,
        "reactance_pu": impedance.imag,
        "from_conductance_pu": from_shunt.real,
        "from_susceptance_pu": from_shunt.imag,
        "to_conductance_pu": to_shunt.real,
        "to_susceptance_pu": to_shunt.imag,
    }


def open_branch_shunts(columns: Mapping[str, Any], start: Ints, end: Ints, n_buses: int) -> Any:
    """By bus, the admittance in per unit of the branches that are connected at one end only.

    Such a branch carries no DC flow and is left out, but its charging still counts in an AC flow.
    An open end is given as -1.
    """
    impedance = columns["resistance_pu"] + 1j * columns["reactance_pu"]
    at_from, at_to = (
        columns[f"{side}_conductance_pu"] + 1j * columns[f"{side}_susceptance_pu"]
        for side in ("from", "to")
    )
    near, far = np.where(end < 0, (at_from, at_to), (at_to, at_from))
    seen = (near + far / (1 + far * impedance)) / np.where(end < 0, columns["tap_ratio"] ** 2, 1)
    is_open = (start < 0) != (end < 0)
    bus, seen = np.maximum(start, end)[is_open], seen[is_open]
    return sum_by(bus, seen.real, n_buses) + 1j * sum_by(bus, seen.imag, n_buses)
