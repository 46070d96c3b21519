"""Internal: how loops are compiled, and the vector kernels."""
