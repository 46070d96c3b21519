"""Internal: the sample streams at both ends of the loop, with no GNU Radio in them."""
