"""Maximum likelihood for the scatterers' places and gains, and how sure they are."""
