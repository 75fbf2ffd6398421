"""Internal: the phase field of an interface, from its model to its lowest state and its measurements."""
