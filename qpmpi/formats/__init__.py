"""Internal: files for other programs."""
