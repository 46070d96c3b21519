"""Internal: scores, and the record of a frame."""
