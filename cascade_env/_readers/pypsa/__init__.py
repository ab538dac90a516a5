"""PyPSA networks, at one snapshot."""
