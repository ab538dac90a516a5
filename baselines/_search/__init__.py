"""The searches behind the solvers: scenario trees, branch and bound, dynamic programming."""
