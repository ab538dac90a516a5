"""One agent for any grid: a network that scores moves, and a search that it guides."""
