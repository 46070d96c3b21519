"""Internal: the calibration file, measuring one, and applying it."""
