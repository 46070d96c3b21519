"""Proposing scatterers from the matched filter, until none stands out."""
