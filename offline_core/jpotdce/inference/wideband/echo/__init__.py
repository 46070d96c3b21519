"""How a frame is sampled, and the exact echo of a point in it."""
