"""Internal: atoms under an interatomic potential, behind one small interface to LAMMPS and ASE."""
