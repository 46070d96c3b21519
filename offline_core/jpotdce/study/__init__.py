"""Internal: scores, Monte Carlo runs and their figures."""
