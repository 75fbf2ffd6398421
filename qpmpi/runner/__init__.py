"""Internal: what to do next: refining, searching, resuming and sweeping."""
