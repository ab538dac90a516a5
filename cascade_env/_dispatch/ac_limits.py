"""The limits that an AC redispatch aims at, and the price of exceeding each, in MW moved."""

import numpy as np

from cascade_env._dispatch.ac_sensitivity import VOLTAGE_UNIT, Quantities
from cascade_env._dispatch.redispatch import LOADING_STEPS, STEP_PRICES, TARGET_LOADING
from cascade_env._support import Floats

# Loadings have the steps of the DC redispatch, and a last one for an overload.
OVERLOAD_PRICE = 1e4  # per MVA
# Per `VOLTAGE_UNIT`: in the margin, outside a limit, and further out than before. MW do little for
# a voltage, so on their own they are not spent freely on one that the source already violates.
VOLTAGE_PRICES, VOLTAGE_PRICES_IN_MW_ALONE = (1, 1e2, 1e3), (1, 1, 1e2)
REACTIVE_PRICE = 1e5  # per MVAr; no power flow exceeds these limits, so no step should plan to
VOLTAGE_MARGIN = 1e-3 / VOLTAGE_UNIT  # inside each limit, for the error of the last linearisation
LOADING_TOLERANCE, BUS_TOLERANCE = 1e-4, 0.1
Range = tuple[Floats, Floats]


class Limits:
    """Soft upper limits: on each line's MVA, on `Quantities.by_bus`, and on the negatives of those.

    Attributes:
        start: The value from which each has a price.
        widths: `(limits, 3)`: of the steps in which each is exceeded.
        prices: Of those steps, rising.
    """

    def __init__(
        self, mva: Floats, voltages: Range, mvars: Range, before: Quantities, sets_voltages: bool
    ) -> None:
        """`voltages` are per unit, and `before` holds the quantities of the source's dispatch."""
        self.lines, buses = len(mva), len(mvars[0])
        hard = np.r_[voltages[1] / VOLTAGE_UNIT, mvars[1], -voltages[0] / VOLTAGE_UNIT, -mvars[0]]
        is_voltage, room = np.tile(np.repeat([True, False], buses), 2), hard - _signed(before)
        # A voltage that starts within the margin, as at a generator, need not move.
        margin = is_voltage * np.where(room > -BUS_TOLERANCE, room, np.inf).clip(0, VOLTAGE_MARGIN)
        rated = np.where(np.isfinite(mva), mva, 0)
        widths = np.r_[np.outer(rated, LOADING_STEPS), np.c_[margin, (-room).clip(0)]]
        self.start = np.r_[TARGET_LOADING * mva, hard - margin]
        self.widths = np.c_[widths, np.full(len(widths), np.inf)]
        voltage_prices = VOLTAGE_PRICES if sets_voltages else VOLTAGE_PRICES_IN_MW_ALONE
        self.prices = np.r_[
            np.tile([*STEP_PRICES, OVERLOAD_PRICE], (self.lines, 1)),
            np.where(is_voltage[:, None], voltage_prices, REACTIVE_PRICE),
        ]
        self.tolerance = np.r_[LOADING_TOLERANCE * rated + 1e-9, np.full(len(hard), BUS_TOLERANCE)]
        self._is_judged = np.r_[np.ones(self.lines, bool), is_voltage]

    def excess(self, quantities: Quantities) -> Floats:
        """By how much each limit is exceeded; negative if it is not."""
        mva = np.abs(quantities.power).reshape(2, -1).max(axis=0)
        return np.r_[mva, _signed(quantities)] - self.start

    def penalty(self, quantities: Quantities) -> float:
        """For loadings and voltages. Reactive limits only guide the linear program."""
        before = np.c_[np.zeros(len(self.start)), self.widths[:, :2].cumsum(axis=1)]
        in_step = (self.excess(quantities)[:, None] - before).clip(0, self.widths)
        return float((in_step * self.prices)[self._is_judged].sum())


def _signed(quantities: Quantities) -> Floats:
    return np.r_[quantities.by_bus, -quantities.by_bus]
