"""Deciding which scatterers to report, in which units, and with which warnings."""
