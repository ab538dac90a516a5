"""Devices that control reactive power, whose MVAr AC flows hold fixed."""

import numpy as np

from cascade_env._kernels.dc.circuit import sum_by
from cascade_env._readers.common.case import Case
from cascade_env._support import Floats, Ints


def with_converter_mvar(case: Case, buses: Ints, drawn: Floats) -> Case:
    """Add the MVAr that converters draw at these rows of the buses, and mark those buses."""
    details, size = case.buses.details, len(case.buses.ids)
    control = np.array(details.get("control", [""] * size), object)
    marked = np.unique(buses)
    control[marked] = [f"{other}, converter" if other else "converter" for other in control[marked]]
    changes = {"load_mvar": details["load_mvar"] + sum_by(buses, drawn, size), "control": control}
    return case._replace(buses=case.buses._replace(details={**details, **changes}))
