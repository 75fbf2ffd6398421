"""From a field to the atoms of a metal: its peaks near the boundary, and the two lattices beyond."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from qpmpi.analysis.field import Field, crystals
from qpmpi.analysis.supercell import Cut, atoms_in
from qpmpi.arrays import Floats
from qpmpi.atomistics.metal import Metal
from qpmpi.geometry.crystal import Crystal

Grains = tuple[Crystal, Crystal]  # in angstroms

OFF_PLANES = 1e-4 * np.sqrt(2)  # moves a cut off every lattice plane, so that round-off decides nothing
_SAME_ATOM = 0.45  # in neighbour distances


@dataclass(frozen=True, eq=False)
class Prism:
    """The points whose y and z are ``corner + fractions @ edges``, in angstroms."""

    corner: Floats  # (2,)
    edges: Floats  # (edge, 2), right-handed
    periodic: tuple[bool, bool]

    @property
    def area(self) -> float:
        return float(np.linalg.det(self.edges))

    @property
    def pbc(self) -> tuple[bool, bool, bool]:
        return (False, *self.periodic)

    def cell(self, length: float) -> Floats:
        """The three edges of a piece that is so long in x."""
        cell = np.diag([length, 0.0, 0.0])
        cell[1:, 1:] = self.edges
        return cell

    def fractions(self, points: Floats) -> Floats:
        return (points[:, 1:] - self.corner) @ np.linalg.inv(self.edges)

    def with_images(self, points: Floats) -> Floats:
        """(image, point, 3): the points, and their copies in the periodic cells around."""
        steps = np.array(list(itertools.product(*([0, -1, 1] if each else [0] for each in self.periodic))))
        return points + (steps @ self.cell(0)[1:])[:, None]


def grains_of(field: Field, metal: Metal) -> Grains:
    left, right = crystals(field)
    assert left and right
    scale = metal.lattice_constant * np.eye(3)
    return left.mapped(scale), right.mapped(scale)


def sites_in(crystal: Crystal, prism: Prism, start: float, end: float) -> Floats:
    """The sites of a prism from x = ``start`` to ``end``."""
    corners = [start, *prism.corner] + np.array(list(np.ndindex(2, 2, 2))) @ prism.cell(end - start)
    reach = np.linalg.solve(crystal.cell, (corners - crystal.origin).T)
    ranges = [np.arange(np.floor(axis.min()) - 1, axis.max() + 1) for axis in reach]
    cells = np.stack(np.meshgrid(*ranges, indexing="ij"), axis=-1).reshape(-1, 1, 3)
    points = (cells @ crystal.cell.T + crystal.positions).reshape(-1, 3)
    inside = (np.floor(prism.fractions(points) + OFF_PLANES) == 0).all(axis=1)
    return points[inside & (points[:, 0] >= start) & (points[:, 0] < end)]


def bicrystal_atoms(
    field: Field, metal: Metal, prism: Prism, *, threshold: float, core: float, depth: float
) -> Floats:
    """The field's atoms out to |x| = ``core``, and the sites of each grain from there to ``depth``."""
    unit, slack = metal.lattice_constant, _SAME_ATOM * metal.distance
    left, right = grains_of(field, metal)
    sites = np.vstack([sites_in(left, prism, -depth, -core), sites_in(right, prism, core, depth)])
    cut = Cut(
        np.array([-core - slack, *prism.corner]) / unit, prism.cell(2 * (core + slack)) / unit, prism.pbc
    )
    peaks = atoms_in(field, cut, threshold=threshold, interface=None).positions * unit
    distances = KDTree(prism.with_images(sites).reshape(-1, 3)).query(peaks)[0]
    return np.vstack([sites, peaks[distances > slack]])
