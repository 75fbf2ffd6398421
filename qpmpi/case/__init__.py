"""Internal: the case file, from text to frozen data."""
