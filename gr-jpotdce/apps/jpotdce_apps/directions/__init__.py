"""The array of `jpotdce aoa` from its options, its plots, and the live display of bearings."""
