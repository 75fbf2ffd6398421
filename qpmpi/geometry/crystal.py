"""A crystal as a point set: a cell, and the sites in it."""

from dataclasses import dataclass, field, replace

import numpy as np

from qpmpi.arrays import Floats


@dataclass(frozen=True, eq=False)
class Crystal:
    """The points ``origin + cell @ (n + site)``, for every integer vector n and every site."""

    cell: Floats  # (3, 3): the columns are the edges of the conventional cell
    sites: Floats  # (site, 3): fractional coordinates
    labels: tuple[str, ...]  # one for each site, such as "corner" and "body centre"
    origin: Floats = field(default_factory=lambda: np.zeros(3))

    @property
    def positions(self) -> Floats:
        """The sites of one cell in space, (site, 3)."""
        return self.origin + self.sites @ self.cell.T

    def mapped(self, matrix: Floats) -> "Crystal":
        """The crystal after a linear map of space: a rotation, a strain or a change of units."""
        return replace(self, cell=matrix @ self.cell, origin=matrix @ self.origin)

    def shifted(self, offset: Floats) -> "Crystal":
        return replace(self, origin=self.origin + offset)
