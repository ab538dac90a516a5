"""Lists that refer to the elements of a grid: outages and failure rates."""
