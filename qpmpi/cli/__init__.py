"""Internal: arguments, progress and messages; no science."""
