"""Internal: the live display. `history` and `view` compute what `window` and `panels` draw."""
