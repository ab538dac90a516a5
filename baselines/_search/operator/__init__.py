"""Searches for the operator's task, in which one action is taken in each step."""
