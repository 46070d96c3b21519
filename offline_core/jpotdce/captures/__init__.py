"""Internal: other people's files."""
