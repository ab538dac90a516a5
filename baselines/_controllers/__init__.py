"""Policies that react to the state."""

# Released pickles look for these here.
from baselines._controllers.simple import Controller, RandomController, SafeShedding

__all__ = ["Controller", "RandomController", "SafeShedding"]
