"""Internal: directions of unknown signals."""
