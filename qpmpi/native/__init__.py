"""Internal: the C kernels and their bindings."""
