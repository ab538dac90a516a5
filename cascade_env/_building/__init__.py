"""The steps that turn a `Case` of any format into a `Grid`."""
