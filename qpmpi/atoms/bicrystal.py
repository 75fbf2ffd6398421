"""From a field to the atoms of a metal: its peaks near the boundary, and the two lattices beyond."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from qpmpi.arrays import Floats
from qpmpi.atoms.metal import Metal
from qpmpi.crystallography.crystal import Crystal
from qpmpi.field.analysis.atoms import atom_sign
from qpmpi.field.analysis.field import Field, crystals
from qpmpi.field.analysis.peaks import local_maxima
from qpmpi.field.analysis.profile import profile_of

Grains = tuple[Crystal, Crystal]  # in angstroms

ROOMS = (0.72, 0.82, 0.6)  # that a peak may need to become an atom, the likeliest first
OFF_PLANES = 1e-4 * np.sqrt(2)  # moves a cut off every lattice plane, so that round-off decides nothing
_SAME_ATOM, _STEP = 0.45, 0.13  # in neighbour distances; the second is between the samples of the field
_LOWEST_PEAK = 0.4  # as a share of the density's range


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

    def corners(self, start: float, end: float) -> Floats:
        """Of the piece from x = ``start`` to ``end``."""
        return [start, *self.corner] + np.array(list(np.ndindex(2, 2, 2))) @ self.cell(end - start)

    def fractions(self, points: Floats) -> Floats:
        return (points[:, 1:] - self.corner) @ np.linalg.inv(self.edges)

    def with_images(self, points: Floats) -> Floats:
        """(image, point, 3): the points taken into the cell, and their copies in the cells around."""
        points = points - (np.floor(self.fractions(points)) * self.periodic) @ self.cell(0)[1:]
        steps = np.array(list(itertools.product(*([0, -1, 1] if each else [0] for each in self.periodic))))
        return points + (steps @ self.cell(0)[1:])[:, None]


def sites_in(crystal: Crystal, prism: Prism, start: float, end: float) -> Floats:
    """The sites of a prism from x = ``start`` to ``end``."""
    reach = np.linalg.solve(crystal.cell, (prism.corners(start, end) - crystal.origin).T)
    ranges = [np.arange(np.floor(axis.min()) - 1, axis.max() + 1) for axis in reach]
    cells = np.stack(np.meshgrid(*ranges, indexing="ij"), axis=-1).reshape(-1, 1, 3)
    points = (cells @ crystal.cell.T + crystal.positions).reshape(-1, 3)
    inside = (np.floor(prism.fractions(points) + OFF_PLANES) == 0).all(axis=1)
    return points[inside & (points[:, 0] >= start) & (points[:, 0] < end)]


class SampledField:
    """A field in a prism, out to |x| = ``core``, as the source of atoms. The boundary is put at x = 0."""

    def __init__(self, field: Field, metal: Metal, prism: Prism, core: float) -> None:
        self.metal, self.prism, self._core = metal, prism, core
        unit, middle = metal.lattice_constant, profile_of(field).position or 0.0
        origin = _coarsely(np.array([middle, 0, 0]))
        left, right = crystals(field)
        assert left and right
        left, right = (
            each.shifted(_coarsely(each.origin) - each.origin - origin).mapped(unit * np.eye(3))
            for each in (left, right)
        )
        self.grains = left, right

        step, reach = _STEP * metal.distance, core + _SAME_ATOM * metal.distance
        corners = prism.corners(-reach, reach)
        low, high = corners.min(axis=0) - 2 * step, corners.max(axis=0) + 3 * step
        axes = (np.arange(low[n], high[n], step) / unit + origin[n] for n in range(3))
        places, heights = _peaks(atom_sign(field) * field.grid(*axes))
        points = low + step * places[np.argsort(-_coarsely(heights / heights.max()), kind="stable")]
        # Twice the same peak, from beyond a periodic face, does no harm: the second has no room.
        inside = (np.abs(prism.fractions(points) - 0.5) <= 0.5 + 0.02 * np.array(prism.periodic)).all(axis=1)
        self._peaks = unit * _coarsely(points[inside & (np.abs(points[:, 0]) < reach)] / unit)

    def atoms(self, room: float, depth: float) -> Floats:
        """The sites of each grain from the core to |x| = ``depth``, and between them the field's peaks.

        The highest peaks come first, and each needs ``room``, in neighbour distances, from those before it.
        """
        (left, right), prism, core = self.grains, self.prism, self._core
        sites = np.vstack([sites_in(left, prism, -depth, -core), sites_in(right, prism, core, depth)])
        points = np.vstack([sites, self._peaks])
        images = prism.with_images(points)
        crowds = KDTree(images.reshape(-1, 3)).query_ball_point(
            images[0, len(sites) :], room * self.metal.distance
        )
        taken = np.arange(len(points)) < len(sites)
        for number, crowd in enumerate(crowds, len(sites)):
            taken[number] = not taken[np.array(crowd) % len(points)].any()
        return points[taken]


def _coarsely(values: Floats) -> Floats:
    """Without the field's round-off, which depends on the ranks, and which an anneal would magnify."""
    return np.floor(values * 256 + np.sqrt(0.3)) / 256


def _peaks(values: Floats) -> tuple[Floats, Floats]:
    """Their places, in steps of the grid, and their heights, by a parabola along each axis."""
    tops = local_maxima(values, values.min() + _LOWEST_PEAK * np.ptp(values), np.ones(3, dtype=bool))
    middle, steps = values[tuple(tops.T)], np.eye(3, dtype=int)
    above, below = (np.array([values[tuple((tops + side * step).T)] for step in steps]) for side in (1, -1))
    slopes, bends = (above - below) / 2, np.maximum(2 * middle - above - below, 1e-12)
    return tops + (slopes / bends).T, middle + (slopes**2 / bends).sum(axis=0) / 2
