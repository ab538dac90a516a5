"""Finding the outages of a batch whose power flow cannot be solved."""

from collections.abc import Callable

from cascade_env import PowerFlowError
from cascade_env._support import Ints


def simulate_or_isolate(simulate: Callable[[Ints], None], rows: Ints) -> list[int]:
    """Call `simulate(rows)`, and return the rows that fail.

    One outage without a solution ends its whole batch, so the rows are then tried one by one.
    `simulate` must record nothing before its last power flow.
    """
    try:
        simulate(rows)
    except PowerFlowError:
        if len(rows) == 1:
            return rows.tolist()
        return [row for alone in rows[:, None] for row in simulate_or_isolate(simulate, alone)]
    return []
