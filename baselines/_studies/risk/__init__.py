"""`cascade risk`: which outages cascade, how badly, and what prevents it."""
