"""Trees of futures, branch and bound, and time limits."""
