"""Internal: our own SigMF recordings: write, read and replay."""
