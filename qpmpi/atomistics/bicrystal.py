"""From a field to the atoms of a metal: its peaks near the boundary, and the two lattices beyond."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from qpmpi.analysis.field import Field, crystals
from qpmpi.analysis.profile import profile_of
from qpmpi.analysis.supercell import Cut, atoms_in, sampled
from qpmpi.arrays import Floats
from qpmpi.atomistics.metal import Metal
from qpmpi.geometry.crystal import Crystal

Grains = tuple[Crystal, Crystal]  # in angstroms

THRESHOLDS = (0.6, 0.5, 0.7, 0.8)  # at which peaks are taken for atoms, the likeliest first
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


def sites_in(crystal: Crystal, prism: Prism, start: float, end: float) -> Floats:
    """The sites of a prism from x = ``start`` to ``end``."""
    corners = [start, *prism.corner] + np.array(list(np.ndindex(2, 2, 2))) @ prism.cell(end - start)
    reach = np.linalg.solve(crystal.cell, (corners - crystal.origin).T)
    ranges = [np.arange(np.floor(axis.min()) - 1, axis.max() + 1) for axis in reach]
    cells = np.stack(np.meshgrid(*ranges, indexing="ij"), axis=-1).reshape(-1, 1, 3)
    points = (cells @ crystal.cell.T + crystal.positions).reshape(-1, 3)
    inside = (np.floor(prism.fractions(points) + OFF_PLANES) == 0).all(axis=1)
    return points[inside & (points[:, 0] >= start) & (points[:, 0] < end)]


class SampledField:
    """A field in a prism, out to |x| = ``core``, as the source of atoms. The boundary is put at x = 0."""

    def __init__(self, field: Field, metal: Metal, prism: Prism, core: float) -> None:
        self.metal, self.prism, self._field, self._core = metal, prism, field, core
        unit, reach = metal.lattice_constant, core + _SAME_ATOM * metal.distance
        self._origin = np.array([profile_of(field).position or 0.0, 0, 0])
        left, right = crystals(field)
        assert left and right
        left, right = (each.shifted(-self._origin).mapped(unit * np.eye(3)) for each in (left, right))
        self.grains = left, right
        corner = self._origin + np.array([-reach, *prism.corner]) / unit
        self._cut = Cut(corner, prism.cell(2 * reach) / unit, prism.pbc)
        self._density = sampled(field, self._cut)

    def atoms(self, threshold: float, depth: float) -> Floats:
        """The field's peaks above a threshold, and the sites of each grain from there to |x| = ``depth``."""
        (left, right), prism, core = self.grains, self.prism, self._core
        sites = np.vstack([sites_in(left, prism, -depth, -core), sites_in(right, prism, core, depth)])
        found = atoms_in(self._field, self._cut, self._density.atoms(threshold, self._origin[0]))
        peaks = (found.positions - self._origin) * self.metal.lattice_constant
        distances = KDTree(prism.with_images(sites).reshape(-1, 3)).query(peaks)[0]
        return np.vstack([sites, peaks[distances > _SAME_ATOM * self.metal.distance]])
