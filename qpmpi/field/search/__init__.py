"""Internal: refining a field, and the strategies that relax it and find a boundary's lowest state."""
