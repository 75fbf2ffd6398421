"""Internal: tasks, their store, groups of ranks, stopping and sweeps. It knows no physics."""
