"""Internal: what can be read off a stored field."""
