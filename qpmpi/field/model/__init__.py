"""Internal: the free energy with no grid in it, bulk phases and bicrystals."""
