"""`cascade suite`: fixed, numbered problems, and one score that papers can compare."""
