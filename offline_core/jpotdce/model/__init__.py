"""Internal: the array, the frame, scenes and the channel."""
