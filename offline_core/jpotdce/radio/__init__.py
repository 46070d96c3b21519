"""Internal: the base station's end of the sample streams, with no GNU Radio in it."""
