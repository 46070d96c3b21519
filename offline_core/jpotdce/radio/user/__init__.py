"""A user on a radio of its own: finding the base station, following it, and answering in time."""
