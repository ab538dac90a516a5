"""One agent for any grid: a network that scores candidate actions, and a search that it guides."""
