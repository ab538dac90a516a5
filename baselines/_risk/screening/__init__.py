"""The screen, which finds the results of most outages without a new factorisation."""
