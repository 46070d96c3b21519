"""The users' channels."""
