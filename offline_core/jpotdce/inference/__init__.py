"""Internal: what all estimators share: measurements, priors, modules A and B, the report."""
