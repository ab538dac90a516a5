"""A dispatch for a network that has none yet."""

import numpy as np

from cascade_env._kernels.dc.circuit import sum_by
from cascade_env._readers.pypsa.snapshot import Component
from cascade_env._support import Floats, Ints


def cost_blocks(
    generators: Component, output: Floats, most: Floats, cost: Floats
) -> tuple[Ints, Floats, Floats, Floats]:
    """Split each unit that has a piecewise cost into one for each step of that cost.

    Gives each block's unit, output, most and cost. The generators are the first of the units.
    """
    blocks = [np.array([np.arange(len(output)), output, most, cost])]
    sign = generators.numbers("sign")
    nominal = sign * generators.numbers("p_nom")
    for row, curve in generators.curves("marginal_cost").items():
        if nominal[row] > 0 and not output[row]:
            blocks[0][2, row] = 0
            width, price = curve.blocks(most[row] / nominal[row])
            price = price / sign[row]
            blocks.append(np.array(np.broadcast_arrays(row, 0, width * nominal[row], price)))
    unit, output, most, cost = np.hstack(blocks)
    return unit.astype(int), output, most, cost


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
