"""Internal: the default estimator: search, fit, sampler and summary."""
