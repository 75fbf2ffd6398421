"""The crystal structure around each atom, by adaptive common neighbour analysis.

Two neighbours of an atom are bonded if they are nearer than a cut-off, which is halfway between two shells
of the structure in question, at the atom's own scale. Each neighbour then has a signature: the number of
those bonded to it, the number of bonds among these, and the most bonds that one of these has.
"""

import numpy as np
from ase import Atoms
from scipy.spatial import KDTree

from qpmpi.arrays import Floats, Integers
from qpmpi.atoms.images import with_images

#: The classes, in the order in which OVITO numbers them
STRUCTURES = ("other", "fcc", "hcp", "bcc", "ico")

_BETWEEN_SHELLS = (1 + np.sqrt(2)) / 2
_REACH = 1.8  # in neighbour distances, within which the 14 nearest atoms lie wherever there is a structure
# For each structure, how many neighbours have each signature.
_SIGNATURES = {
    "fcc": {(4, 2, 1): 12},
    "hcp": {(4, 2, 1): 6, (4, 2, 2): 6},
    "ico": {(5, 5, 2): 12},
    "bcc": {(6, 6, 2): 8, (4, 4, 2): 6},
}


def classify(atoms: Atoms, distance: float) -> Integers:
    """Each atom's place in `STRUCTURES`. ``distance`` is roughly that between nearest neighbours."""
    steps = neighbour_steps(atoms, distance)
    lengths = np.linalg.norm(steps, axis=2)
    of_a_cube = np.where(np.arange(14) < 8, 2 / np.sqrt(3), 1)
    signatures = {
        12: _signatures(steps[:, :12], _BETWEEN_SHELLS * lengths[:, :12].mean(axis=1)),
        14: _signatures(steps, _BETWEEN_SHELLS * (lengths * of_a_cube).mean(axis=1)),
    }
    classes = np.zeros(len(atoms), dtype=np.int64)
    for name, counts in _SIGNATURES.items():
        found = signatures[sum(counts.values())]
        matches = [(found == signature).all(axis=2).sum(axis=1) == n for signature, n in counts.items()]
        classes[np.all(matches, axis=0) & (classes == 0)] = STRUCTURES.index(name)
    return classes


def neighbour_steps(atoms: Atoms, distance: float) -> Floats:
    """(atom, neighbour, 3): from each atom to its 14 nearest, the nearest first."""
    places, points, _ = with_images(atoms, _REACH * distance)
    nearest = KDTree(points).query(places, range(2, 16))[1]
    return np.asarray(points[nearest % len(points)] - places[:, None])


def _signatures(steps: Floats, cutoffs: Floats) -> Integers:
    """(atom, neighbour, 3)"""
    squares = (steps**2).sum(axis=2)
    apart = squares[:, :, None] + squares[:, None] - 2 * steps @ steps.transpose(0, 2, 1)
    bonds = ((apart < cutoffs[:, None, None] ** 2) & ~np.eye(steps.shape[1], dtype=bool)).astype(np.float32)
    shared = bonds * (bonds @ bonds)  # for each bond, the neighbours that are bonded to both its ends
    return np.stack([bonds.sum(axis=2), shared.sum(axis=2) / 2, shared.max(axis=2)], axis=2).astype(np.int64)
