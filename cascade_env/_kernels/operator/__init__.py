"""The outcomes of many of an operator's actions at once, for the searches."""
