"""The rules of a step: the paper's, and the optional ones."""
