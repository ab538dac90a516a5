"""MATPOWER's and PYPOWER's cases."""
