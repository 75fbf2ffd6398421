"""Internal: the discrete functional, refinement, and the course of a run."""
