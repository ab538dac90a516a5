"""Lists that refer to the lines of a grid: outages and failure rates."""
