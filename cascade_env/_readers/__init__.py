"""From a source of any format to a `Case`, and lists of outages and of failure rates."""
