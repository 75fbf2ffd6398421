"""The sites of a boundary that a solute may take: which they are, which are alike, and how it is cleaved."""

from dataclasses import dataclass

import numpy as np
from ase import Atoms
from scipy.spatial import KDTree

from qpmpi.arrays import Flags, Floats, Integers
from qpmpi.atoms.cells import with_depth
from qpmpi.atoms.engine import FIXED, FREE
from qpmpi.atoms.local_structure import STRUCTURES
from qpmpi.atoms.relaxed import RelaxedBoundary
from qpmpi.atoms.substitution import REACH, SHELL, Host

# In neighbour distances.
_RIM = 2.0  # of an open patch's free atoms, which the held ones disturb
_NEAR_THE_MIDDLE = 0.25  # within which the plane of cleavage is sought
_ALIKE = 0.002  # the most by which the distances to the neighbours of equivalent sites differ
_NEIGHBOURS = 60  # that are compared


@dataclass(frozen=True, eq=False)
class BoundarySites:
    """A boundary that is deep enough for a cluster around each site, both whole and cleaved."""

    whole: Atoms
    cleaved: Atoms  # the same atoms, in the same order, as two free surfaces
    indices: Integers  # (site,): among those atoms ...
    stored_indices: Integers  # ... and among the atoms of the result
    per_nm2: float


def boundary_sites(boundary: RelaxedBoundary) -> BoundarySites | None:
    """The atoms that common neighbour analysis does not class as bulk. None if there is no such atom."""
    atoms, distance = boundary.atoms, boundary.distance
    counts, area = _counted_part(atoms, distance)
    is_bulk = atoms.arrays["structure"] == STRUCTURES.index(boundary.bulks[0].phase)
    stored = np.flatnonzero(counts & ~is_bulk)
    if not len(stored):
        return None
    places = atoms.positions[stored]
    depth = np.abs(places[:, 0]).max() + (REACH + SHELL) * distance
    if atoms.pbc[1:].all() and np.abs(atoms.positions[atoms.get_tags() != FREE, 0]).min() < depth:
        atoms = with_depth(boundary, max(depth, np.abs(atoms.positions[:, 0]).max())).atoms
    whole = Atoms(atoms.numbers, atoms.positions, tags=atoms.get_tags(), cell=atoms.cell, pbc=atoms.pbc)
    return BoundarySites(
        whole=whole,
        cleaved=cleaved(whole, float(np.median(places[:, 0])), distance),
        indices=KDTree(whole.positions).query(places)[1],
        stored_indices=stored,
        per_nm2=100 * len(stored) / area,
    )


def cleaved(atoms: Atoms, middle: float, distance: float) -> Atoms:
    """Parted at the widest gap between atoms near x = ``middle``, by more than a cluster reaches."""
    x = np.sort(atoms.positions[:, 0])
    is_near = (x[1:] > middle - _NEAR_THE_MIDDLE * distance) & (x[:-1] < middle + _NEAR_THE_MIDDLE * distance)
    # Of two gaps that a mirror makes equal, round-off must not choose one.
    widest = np.where(is_near, np.diff(x), -1).round(2).argmax()
    halves = atoms.copy()
    halves.positions[atoms.positions[:, 0] > x[widest], 0] += (REACH + SHELL) * distance
    halves.set_tags(np.where(atoms.get_tags() == FREE, FREE, FIXED))
    return halves


def equivalents(host: Host, sites: Integers) -> Integers:
    """For each of the sites, the place in that list of the first one with the same surroundings."""
    surroundings = host.neighbour_distances(sites, _NEIGHBOURS) / host.distance
    tree, firsts = KDTree(surroundings), np.full(len(sites), -1)
    for place, own in enumerate(surroundings):
        if firsts[place] < 0:
            alike = np.array(tree.query_ball_point(own, _ALIKE, p=np.inf))
            firsts[alike[firsts[alike] < 0]] = place
    return firsts


def _counted_part(atoms: Atoms, distance: float) -> tuple[Flags, float]:
    """The free atoms, less those near the rim of an open disc or strip; and the area that they cover."""
    is_free, periodic = atoms.get_tags() == FREE, atoms.pbc[1:]
    if periodic.all():
        return is_free, float(atoms.cell.area(0))
    steps: Floats = atoms.positions[:, 1:] - atoms.positions[is_free, 1:].mean(axis=0)
    if periodic.any():
        period = atoms.cell.array[1:, 1:][periodic][0]
        steps = steps @ np.array([[-period[1]], [period[0]]]) / np.linalg.norm(period)
    away = np.linalg.norm(steps, axis=1)
    radius = away[is_free].max() - _RIM * distance
    area = 2 * radius * np.linalg.norm(period) if periodic.any() else np.pi * radius**2
    return is_free & (away < radius), float(area)
