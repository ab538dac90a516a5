"""The operator's agent: a graph network that proposes actions, and a search that it guides."""
