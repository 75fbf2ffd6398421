"""A crystal as a point set: a cell, and the sites in it."""

from dataclasses import dataclass, field, replace

import numpy as np
from flint import fmpz_mat

from qpmpi.arrays import Floats
from qpmpi.crystallography.integer import reduced

MAX_ASPECT = 100  # A cell's longest edge is at most this many times its shortest.
HEXAGON = np.array([[1, -0.5, 0], [0, np.sqrt(0.75), 0], [0, 0, 1]])


@dataclass(frozen=True, eq=False)
class Crystal:
    """The points ``origin + cell @ (n + site)``, for every integer vector n and every site.

    A two-dimensional crystal lies in the plane of its first two edges. Its density is constant along the
    third, which is normal to them and as long as the first, so each of its atoms stands for a line.
    """

    cell: Floats  # (3, 3): the columns are the edges of the conventional cell
    sites: Floats  # (site, 3): fractional coordinates
    labels: tuple[str, ...]  # one for each site, such as "corner" and "body centre"
    origin: Floats = field(default_factory=lambda: np.zeros(3))
    dimension: int = 3
    angstroms: float | None = None  # a structure file's own lattice constant, which no change of units alters

    @property
    def positions(self) -> Floats:
        """The sites of one cell in space, (site, 3)."""
        return self.origin + self.sites @ self.cell.T

    @property
    def spacing(self) -> float:
        """The side of a cube with one atom's share of the volume, or of a square with that of the area."""
        edges = self.cell[:, : self.dimension]
        return float((np.sqrt(np.linalg.det(edges.T @ edges)) / len(self.sites)) ** (1 / self.dimension))

    def mapped(self, matrix: Floats) -> "Crystal":
        """The crystal after a linear map of space: a rotation, a strain or a change of units."""
        return replace(self, cell=matrix @ self.cell, origin=matrix @ self.origin)

    def shifted(self, offset: Floats) -> "Crystal":
        return replace(self, origin=self.origin + offset)

    def primitive_cell(self, *, keep_labels: bool = False) -> Floats:
        """Short edges, as columns, of the lattice of translations that map sites onto sites.

        With ``keep_labels`` each site must go to one of its own label, as in an ordered alloy.
        """
        kinds = self.labels if keep_labels else [""] * len(self.sites)

        def occupied(sites: Floats) -> set[tuple[str, tuple[int, ...]]]:
            # The offset keeps simple fractions away from the edges of the bins.
            bins = np.floor(sites * 2**20 + 0.4142).astype(np.int64) % 2**20
            return set(zip(kinds, map(tuple, bins.tolist()), strict=True))

        filled = occupied(self.sites)
        steps = [step for step in self.sites - self.sites[0] if occupied(self.sites + step) == filled]
        # These translations form a group modulo the cell, so its order is their common denominator.
        generators = np.rint(len(steps) * np.vstack([np.eye(3), steps])).astype(np.int64)
        normal = np.array(fmpz_mat(generators.tolist()).hnf().tolist()[:3], dtype=np.int64)
        edges = self.cell @ normal.T / len(steps)
        return reduced(edges)


def steps_between(starts: Floats, ends: Floats) -> Floats:
    """From each start to the nearest image of each end, (start, end, 3), in fractions of the cell."""
    return (ends - starts[:, None] + 0.5) % 1 - 0.5
