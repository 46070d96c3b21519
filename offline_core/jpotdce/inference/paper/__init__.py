"""Internal: Algorithm 1 with its E and M steps, and SD-MLTS."""
