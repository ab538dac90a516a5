"""Playing a policy, its statistics, and the comparison of many."""
