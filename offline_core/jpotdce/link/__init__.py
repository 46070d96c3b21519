"""Internal: the wire format, the worker and its client."""
