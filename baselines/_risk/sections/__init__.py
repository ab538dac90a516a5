"""The parts of a risk study's HTML report."""
