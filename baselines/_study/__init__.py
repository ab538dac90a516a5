"""Contingency studies: solve and score many outages of one grid."""
