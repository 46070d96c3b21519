"""Internal: reading array samples and FMCW radars' samples that other programs saved."""
