"""The energy of putting a solute in place of one atom, from clusters that are cut out around that atom.

The atoms near the site are free, and those of a shell around them are held. A cluster is minimised as it is,
and then again with the solute, so the energy of its outer face drops out of the difference. The next larger
cluster starts from the displacements in the last, and the clusters grow until the solute hardly moves the
outermost free atoms.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from ase import Atoms
from ase.data import atomic_numbers
from scipy.spatial import KDTree

from qpmpi.arrays import Floats, Integers
from qpmpi.atoms.engine import FIXED, FREE, Engine, OutOfRange
from qpmpi.atoms.images import with_images

# In neighbour distances. No shell of neighbours in BCC, FCC or HCP lies at one of these radii.
RADII, SHELL = (4.51, 6.03, 7.52), 2.0
REACH = RADII[-1] + SHELL

# For forces, in eV per angstrom. Without a solute only the cut causes any, and those hold little energy.
TOLERANCE, _PURE_TOLERANCE = 2e-3, 1e-2
#: In angstroms: the root of the summed squares of the moves in the outermost layer of free atoms
CALM = 0.06


@dataclass(frozen=True, eq=False)
class Host:
    """Atoms with no solute, in a cell that is periodic along none, some or all of its edges."""

    atoms: Atoms
    distance: float  # between nearest neighbours, in angstroms

    def cluster(self, site: int, radius: float) -> Atoms:
        """The site comes first and lies at the origin. The others follow by their distance from it."""
        places, tree, originals = _tree_of(self)
        near = np.sort(tree.query_ball_point(places[site], (radius + SHELL) * self.distance))
        lengths = np.linalg.norm(tree.data[near] - places[site], axis=1)
        order = np.argsort(lengths.round(6), kind="stable")
        near, lengths = near[order], lengths[order]
        is_free = (lengths < radius * self.distance) & (self.atoms.get_tags()[originals[near]] == FREE)
        return Atoms(
            self.atoms.numbers[originals[near]],
            tree.data[near] - places[site],
            tags=np.where(is_free, FREE, FIXED),
            cell=np.eye(3),
        )

    def neighbour_distances(self, sites: Integers, count: int) -> Floats:
        """(site, neighbour): in angstroms, to the nearest atoms, in rising order."""
        places, tree, _ = _tree_of(self)
        return np.asarray(tree.query(places[sites], range(2, count + 2))[0])


@dataclass(frozen=True)
class Substituted:
    energies: list[float]  # in eV, for each radius that was needed. Empty if the potential fails here
    converged: bool


@dataclass(frozen=True, eq=False)
class Substitution:
    host: Host
    site: int
    solute: str
    takes_all_radii: bool = False  # as the reference in the perfect crystal must

    def carried_out(self, engine: Engine) -> Substituted:
        energies, moves, distance = [], np.zeros((0, 3)), self.host.distance
        for radius in RADII:
            cluster = self.host.cluster(self.site, radius)
            try:
                pure = engine.minimise(cluster, _PURE_TOLERANCE)
                cluster.positions = pure.positions
                cluster.positions[: len(moves)] += moves
                cluster.numbers[0] = atomic_numbers[self.solute]
                alloyed = engine.minimise(cluster, TOLERANCE)
            except OutOfRange:
                return Substituted([], converged=False)
            energies.append(alloyed.energy - pure.energy)
            moves = alloyed.positions - pure.positions
            is_outermost = np.linalg.norm(pure.positions, axis=1) > (radius - 1) * distance
            if np.linalg.norm(moves[is_outermost]) < CALM and not self.takes_all_radii:
                break
        return Substituted(energies, pure.converged and alloyed.converged)


@lru_cache(maxsize=2)
def _tree_of(host: Host) -> tuple[Floats, KDTree, Integers]:
    """As `with_images`, within a cluster's reach."""
    places, points, originals = with_images(host.atoms, REACH * host.distance)
    return places, KDTree(points), originals
