"""Internal: lattices, orientations, integer relations and point sets."""
