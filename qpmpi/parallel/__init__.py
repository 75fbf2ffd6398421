"""Internal: the communicator and its serial stand-in; the only import of mpi4py."""
