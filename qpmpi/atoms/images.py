"""The periodic images of atoms, for a tree that finds their neighbours in a cell of any shape."""

import itertools

import numpy as np
from ase import Atoms

from qpmpi.arrays import Floats, Integers


def with_images(atoms: Atoms, reach: float) -> tuple[Floats, Floats, Integers]:
    """The atoms' places in their cell, all their images within ``reach`` of it, and the atom of each."""
    edges, places = atoms.cell.complete().array, atoms.get_positions(wrap=True)
    inverse = np.linalg.inv(edges)
    margins = reach * np.linalg.norm(inverse, axis=0)
    counts = np.where(atoms.pbc, np.ceil(margins), 0).astype(int)
    shifts = np.array(list(itertools.product(*(range(-count, count + 1) for count in counts))))
    fractions = places @ inverse + shifts[:, None]  # (shift, atom, 3)
    is_near = ((np.abs(fractions - 0.5) < 0.5 + margins) | ~atoms.pbc).all(axis=2)
    return places, fractions[is_near] @ edges, np.nonzero(is_near)[1]
