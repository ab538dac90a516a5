"""Choosing the generators' outputs by linear programming."""
