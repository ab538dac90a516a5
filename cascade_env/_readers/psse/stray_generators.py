"""Generators in service at load buses, which PSS/E ignores and some other programs count."""

import numpy as np

from cascade_env._kernels.dc.circuit import sum_by
from cascade_env._readers.common.case import Case, positions
from cascade_env._readers.common.text import count, megawatts


def settle_strays(case: Case, rows: list[int]) -> Case:
    """Ignore generators at load buses, unless the file shows that its writer counted them."""
    if not rows:
        return case
    generators, status = case.generators, case.generators.status.copy()
    status[rows] = 0
    what = f"{count(len(rows), 'generator')} at a bus of type 1"
    power = np.abs(generators.output[rows]).sum()
    if not (status > 0).any():
        reason = "no other is in service"
    elif _run_in_solution(case, rows):
        reason = "the solved state has them running"
    else:
        case.remarks.left_out(f"{what}, as in PSS/E (give the bus type 2 to count it)", power)
        return case._replace(generators=generators._replace(status=status))
    case.remarks.warn(f"PSS/E would ignore {what}. The {megawatts(power)} count, as {reason}.")
    return case


def _run_in_solution(case: Case, rows: list[int]) -> bool:
    if case.solved is None:
        return False
    buses, lines, size = case.buses, case.lines, len(case.buses.ids)
    made = buses.load.copy()
    for end, power in ((lines.from_bus, case.solved.at_from), (lines.to_bus, case.solved.at_to)):
        made += sum_by(positions(buses.ids, end, lines.place), np.nan_to_num(power), size)
    host = positions(buses.ids, case.generators.bus[rows], case.generators.place)
    output = sum_by(host, case.generators.output[rows], size)
    return bool(np.abs(made - output)[host].sum() < np.abs(made)[host].sum() / 2)
