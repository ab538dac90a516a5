"""Losses are stored in whole watts, so that a rounding error does not count as a loss."""

WATTS_PER_MW = 1e6
# With less, that rounding shows in the results. With more, a float no longer holds every watt.
LEAST_DEMAND_MW, MOST_DEMAND_MW = 0.001, 1_000_000_000


def check_demand(name: str, mw: float) -> None:
    if not LEAST_DEMAND_MW <= mw <= MOST_DEMAND_MW:
        raise ValueError(
            f"{name} has {mw:.3g} MW of demand, but a risk study counts in whole watts, and needs "
            f"from {LEAST_DEMAND_MW} to {MOST_DEMAND_MW:,} MW; check the units and any load factor"
        )
