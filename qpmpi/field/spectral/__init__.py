"""Internal: the x basis, and the transform on the torus; the only import of mpi4py-fft."""
