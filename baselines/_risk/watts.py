"""Losses are stored in whole watts, so that a rounding error does not count as a loss."""

WATTS_PER_MW = 1e6
