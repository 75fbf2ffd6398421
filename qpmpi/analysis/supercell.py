"""A finite piece of the bicrystal for atomistic programs, in a cell that is periodic where it can be."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from qpmpi.analysis.atoms import Atoms, find_atoms
from qpmpi.analysis.field import Field
from qpmpi.analysis.periods import periods_of
from qpmpi.analysis.window import picture_size, wavelength
from qpmpi.arrays import Floats

# In wavelengths.
_DEFAULT_SIZE = 30.0
_LONGEST_PERIOD = 40.0
_VACUUM = 3.0  # on each open face, so that a program that repeats every cell keeps the images apart
_SAME_ATOM = 0.15


@dataclass(frozen=True, eq=False)
class Cut:
    """The points ``corner + fractions @ edges``, in a. The edges are right-handed, the first along x."""

    corner: Floats
    edges: Floats  # (edge, 3)
    periodic: tuple[bool, bool, bool]

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        """The least box along the axes that holds it."""
        return self.corner + self.edges.clip(max=0).sum(axis=0), self.corner + self.edges.clip(0).sum(axis=0)


def cut_of(field: Field, *, centre: tuple[float, float], size: float | None, depth: float) -> Cut:
    """From x = -depth to depth. A periodic edge is one period, or the fewest that reach ``size``."""
    unit = wavelength(field)
    side = size or min(picture_size(field), np.ceil(_DEFAULT_SIZE * unit))
    periods = [t for t in periods_of(field) if np.linalg.norm(t) <= max(_LONGEST_PERIOD * unit, side)]
    edges = [t * max(1, np.ceil((size or 0) / np.linalg.norm(t) - 1e-9)) for t in periods]
    periodic = [True] * len(edges) + [False] * (2 - len(edges))
    if not edges:
        edges = [np.array([side, 0.0])]
    if len(edges) == 1:
        edges.append(np.array([-edges[0][1], edges[0][0]]) * side / np.linalg.norm(edges[0]))
        if abs(edges[0][1]) > abs(edges[0][0]):  # a period along z stays the third edge
            edges, periodic = [-edges[1], edges[0]], periodic[::-1]
    cell = np.zeros((3, 3))
    cell[0, 0], cell[1:, 1:] = 2 * depth, edges
    return Cut(np.array([0, *centre]) - cell.sum(axis=0) / 2, cell, (False, periodic[0], periodic[1]))


def atoms_in(field: Field, cut: Cut, *, threshold: float, interface: float | None) -> Atoms:
    """The atoms of a cut; of one that lies on a periodic face, a single image."""
    slack = _SAME_ATOM * wavelength(field)
    low, high = cut.bounds
    reach = slack * np.array([0, 1, 1]) * any(cut.periodic)
    atoms = find_atoms(field, low - reach, high + reach, threshold=threshold, interface=interface)
    fractions = (atoms.positions - cut.corner) @ np.linalg.inv(cut.edges)
    rim = np.where(cut.periodic, slack / 2, 1e-3) / np.linalg.norm(cut.edges, axis=1)
    atoms = atoms.only((np.abs(fractions - 0.5) <= 0.5 + rim).all(axis=1))

    tree, single = KDTree(atoms.positions), np.ones(len(atoms), dtype=bool)
    for step in itertools.product(*([-1, 0, 1] if periodic else [0] for periodic in cut.periodic)):
        if step > (0, 0, 0):
            single &= tree.query(atoms.positions - np.array(step) @ cut.edges)[0] > slack
    return atoms.only(single)


def with_vacuum(field: Field, cut: Cut) -> Cut:
    """The cell around a cut, with empty space beyond each face that is not periodic."""
    lengths = np.linalg.norm(cut.edges, axis=1, keepdims=True)
    gaps = cut.edges / lengths * _VACUUM * wavelength(field) * ~np.array(cut.periodic)[:, None]
    return Cut(cut.corner - gaps.sum(axis=0), cut.edges + 2 * gaps, cut.periodic)
