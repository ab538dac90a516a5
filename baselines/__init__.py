"""Exact solvers, bounds, reacting controllers, and scoring a policy against them."""
