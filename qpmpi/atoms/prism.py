"""A prism along x, which is the normal of the boundary, and the sites of a crystal that lie in it."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from qpmpi.arrays import Floats, Integers
from qpmpi.crystallography.crystal import Crystal

OFF_PLANES = 1e-4 * np.sqrt(2)  # moves a cut off every lattice plane, so that round-off decides nothing


@dataclass(frozen=True, eq=False)
class Prism:
    """The points whose y and z are ``corner + fractions @ edges``, in angstroms."""

    corner: Floats  # (2,)
    edges: Floats  # (edge, 2), right-handed
    periodic: tuple[bool, bool]

    @classmethod
    def of_period(cls, edges: Floats) -> "Prism":
        return cls(np.zeros(2), edges, (True, True))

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

    def nearest(self, points: Floats, places: Floats, rank: int = 1) -> tuple[Integers, Floats]:
        """For each place, the number of the nearest point, or of the one of that rank, and the step to it."""
        images, places = self.with_images(points).reshape(-1, 3), self.with_images(places)[0]
        found = KDTree(images, balanced_tree=False).query(places, [rank])[1][:, 0]
        return found % len(points), images[found] - places


def sites_in(crystal: Crystal, prism: Prism, start: float, end: float) -> Floats:
    """The sites of a prism from x = ``start`` to ``end``, found row by row of the crystal."""
    if end <= start:
        return np.zeros((0, 3))
    to_fractions = np.linalg.inv(prism.cell(end - start))
    steps = crystal.cell.T @ to_fractions  # (edge of the crystal, fraction)
    firsts = (crystal.positions - [start, *prism.corner]) @ to_fractions + [0, OFF_PLANES, OFF_PLANES]
    reach = np.linalg.solve(crystal.cell, (prism.corners(start, end) - crystal.origin).T)
    *across, along = np.argsort(np.ptp(reach, axis=1).round(6), kind="stable")
    ranges = [np.arange(np.floor(reach[axis].min()) - 1, reach[axis].max() + 1) for axis in across]
    rows = np.stack(np.meshgrid(*ranges, indexing="ij"), axis=-1).reshape(-1, 1, 2) @ steps[across] + firsts
    rows = rows.reshape(-1, 3)
    # A row that is parallel to two faces meets them far away, on the same side if it lies outside.
    step = np.where(np.abs(steps[along]) < 1e-13, 1e-13, steps[along])
    meetings = np.sort([-rows / step, (1 - rows) / step], axis=0)
    first, last = np.ceil(meetings[0].max(axis=1)), np.ceil(meetings[1].min(axis=1))
    counts = np.maximum(last - first, 0).astype(np.int64)
    numbers = np.arange(counts.sum()) + np.repeat(first - (counts.cumsum() - counts), counts)
    fractions = rows.repeat(counts, axis=0) + np.outer(numbers, steps[along]) - [0, OFF_PLANES, OFF_PLANES]
    return np.asarray([start, *prism.corner] + fractions @ prism.cell(end - start))
