"""Internal: the x basis, the mode set and the torus transform; the only import of mpi4py-fft."""
