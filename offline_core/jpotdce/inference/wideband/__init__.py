"""Range and speed: the default estimator for frames with subcarriers."""
