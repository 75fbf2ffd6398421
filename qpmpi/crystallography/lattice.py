"""What naming a boundary needs to know of a phase: its cell, its translations and its rotations."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.crystallography.integer import reduced
from qpmpi.crystallography.miller import unit
from qpmpi.crystallography.rotations import axis_and_angle

#: The period that stands in along the columns of a two-dimensional phase, in units of a. Its square is
#: irrational, so that no turn brings about a coincidence between it and the true periods.
COLUMN_PERIOD = np.pi**0.25


@dataclass(frozen=True, eq=False)
class Lattice:
    """All vectors are in the phase's own Cartesian frame, which for a file may be any."""

    name: str
    cell: Floats  # (3, 3): the columns are the edges that Miller indices refer to
    basis: Floats  # (3, n): a basis over the integers of the wave vectors
    a: Floats  # the conventional edge a
    operations: Callable[[], Floats]  # (count, 3, 3): the point group, on the span of `basis`

    @cached_property
    def rank(self) -> int:
        """In how many directions the phase varies: 0 for a liquid, 1 for layers, 2 for columns."""
        return int(np.linalg.matrix_rank(self.basis)) if self.basis.size else 0

    @cached_property
    def group(self) -> Floats:
        """The proper rotations of the Laue class. Of a continuous group, only the identity is listed."""
        if self.rank < 2:
            return np.eye(3)[None]
        found = self.operations()
        if self.rank == 2:  # A mirror line is a half turn that reverses the columns.
            along = np.outer(self.columns, self.columns)
            found = np.concatenate([found + along, found - along])
        found = found * np.sign(np.linalg.det(found))[:, None, None]
        return found[np.sort(np.unique(np.rint(found * 1e5 + 0.1234), axis=0, return_index=True)[1])]

    @property
    def columns(self) -> Floats:
        """The direction in which a phase of rank 2 is constant."""
        return unit(np.cross(self.basis[:, 0], self.basis[:, 1]))

    @cached_property
    def axes(self) -> Floats:
        """The crystal's Cartesian axes X, Y and Z, as rows: X is along a, and Z is normal to a and b.

        In a cell that is not the conventional one, Z is the main axis of symmetry that is normal to a.
        """
        x = unit(self.a)
        z = unit(next(n for n in np.cross(x, self.cell.T[[1, 2]]) if n @ n > 1e-6 * (self.a @ self.a)))
        axes, angles = axis_and_angle(self.group)
        main = (np.abs(axes @ x) < 1e-6) & (angles > 1) & (angles < 121)
        if main.any():
            axes = axes[main & (angles < angles[main].min() + 1)]
            z = axes[np.round(axes @ z, 6).argmax()]
        return np.array([x, np.cross(z, x), z])

    @cached_property
    def kind(self) -> str | None:
        """One of "bcc", "fcc" and "sc" for a cubic lattice, "hexagonal", or else None."""
        if self.rank != 3:
            return None
        if len(self.group) == 24:
            shortest = np.linalg.norm(reduced(self.basis), axis=0).min()
            volume = abs(np.linalg.det(self.basis)) / shortest**3
            return "bcc" if volume < 0.74 else "fcc" if volume < 0.9 else "sc"
        return "hexagonal" if np.isclose(axis_and_angle(self.group)[1], 60).any() else None

    def translations(self, a: float | None = None) -> Floats | None:
        """A short primitive cell, or None unless the phase is periodic in two or three directions.

        Along columns its edge is `COLUMN_PERIOD` times ``a``, by default the phase's own.
        """
        if self.rank < 2 or self.basis.shape[1] != self.rank:
            return None
        edges = 2 * np.pi * np.linalg.pinv(self.basis).T
        if self.rank == 2:
            edges = np.column_stack([edges, self.columns * COLUMN_PERIOD * (a or np.linalg.norm(self.a))])
        return reduced(edges)


def both_translations(left: Lattice, right: Lattice) -> tuple[Floats, Floats] | None:
    """The primitive cells of two phases, if they are of a kind that can coincide."""
    a = float(np.linalg.norm(left.a))
    first, second = left.translations(a), right.translations(a)
    return None if first is None or second is None or left.rank != right.rank else (first, second)


def lattice_vectors(cell: Floats, longest: float) -> Floats:
    """All but zero up to this length, the shortest first, in an order that round-off does not change."""
    reach = (longest * np.linalg.norm(np.linalg.inv(cell), axis=1) + 1e-9).astype(int)
    vectors = (np.indices(2 * reach + 1).reshape(3, -1).T - reach) @ cell.T
    lengths = np.linalg.norm(vectors, axis=1)
    order = np.lexsort(np.round([*-vectors.T, lengths], 7))
    return vectors[order[lengths[order] <= longest][1:]]
