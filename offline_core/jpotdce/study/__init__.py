"""Internal: Monte Carlo runs and their figures."""
