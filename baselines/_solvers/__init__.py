"""Plans, bounds and curves that are computed in advance."""
