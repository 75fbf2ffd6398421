"""Internal: results and checkpoints; the only import of h5py."""
