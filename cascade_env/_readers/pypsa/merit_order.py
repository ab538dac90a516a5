"""A dispatch for a network that has none yet."""

import numpy as np

from cascade_env._kernels.dc.circuit import sum_by
from cascade_env._support import Floats, Ints


def merit_order(island: Ints, output: Floats, most: Floats, cost: Floats, load: Floats) -> Floats:
    """Cover each island's `load` with its cheapest idle generators.

    Generators with equal costs share it in proportion.
    """
    missing = (load - sum_by(island, output, len(load))).clip(min=0)
    room = np.where(output == 0, np.where(np.isinf(most), missing[island], most), 0).clip(min=0)
    cost, dispatch = np.nan_to_num(cost), output.copy()
    for price in np.unique(cost[room > 0]):
        offer = room * (cost == price)
        offered = sum_by(island, offer, len(load))
        taken = np.minimum(offered, missing)
        dispatch += offer * np.divide(taken, offered, out=0 * taken, where=offered > 0)[island]
        missing -= taken
    return dispatch
