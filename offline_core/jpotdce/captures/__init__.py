"""Internal: from samples to observations; recordings and calibration."""
