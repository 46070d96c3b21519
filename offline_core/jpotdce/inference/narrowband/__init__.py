"""Internal: the default estimator for narrowband frames. docs/method.md is the guide to it."""
