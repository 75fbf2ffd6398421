"""The rigid shifts between two grains: which are the same, and which keep the most symmetry.

A basis is (3, n), with the wave vectors of a grain as its integer combinations. A symmetry is the matrix by
which an operation of the unshifted bicrystal acts on a shift.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.crystallography.integer import rank_of, reduced, split_relations

# The centre of the cell of distinct shifts, in units of its shortest edge. Minima favour points of high
# symmetry, and a centre that has none keeps them off the cell's faces, where round-off would choose the side.
_CENTRE = np.array([0.113, 0.071, 0.029])


def shared_lattice(left: Floats, right: Floats) -> Floats:
    """The shortest independent vectors that both bases generate, as columns.

    They are a basis of all the shared vectors, unless those lie densely.
    """
    shared = left @ split_relations(np.hstack([left, -right]))[0][: left.shape[1]]
    generators = shared @ split_relations(shared)[1]
    if rank_of(generators) == generators.shape[1]:
        return reduced(generators)
    vectors = generators @ _steps(generators.shape[1], 1).T
    chosen = vectors[:, :0]
    for column in np.argsort(np.linalg.norm(vectors, axis=0).round(9), kind="stable"):
        if rank_of(longer := np.column_stack([chosen, vectors[:, column]])) > chosen.shape[1]:
            chosen = longer
    return chosen


def is_one_lattice(left: Floats, right: Floats) -> bool:
    if left.shape != right.shape:
        return False
    indices = np.rint(np.linalg.lstsq(left, right)[0])
    return bool(np.allclose(left @ indices, right, atol=1e-9) and abs(np.linalg.det(indices)) < 1.5)


class ShiftCell:
    """One cell of the shifts that differ in a wide slab, where the boundary is free to move.

    A translation of either grain changes nothing there, so a shift counts only through the phases of the wave
    vectors that both grains share. For a coincidence this is the cell of the DSC lattice.
    """

    def __init__(self, left: Floats, right: Floats, symmetries: Sequence[Floats]) -> None:
        self._shared = shared_lattice(left, right)
        self._edges = 2 * np.pi * np.linalg.pinv(self._shared.T)
        self._symmetries = np.array(symmetries)
        self._centre = _CENTRE * min(np.linalg.norm(self._edges, axis=0), default=0.0)

    def reduced(self, shift: Floats) -> Floats:
        """The one shift in the cell that stands for this shift and all its equivalents."""
        images = self._images(shift, self._centre)
        return np.asarray(images[np.linalg.norm(images - self._centre, axis=1).argmin()])

    def distance(self, first: Floats, second: Floats) -> float:
        """Between the nearest equivalents of two shifts."""
        target = self.reduced(second)
        return float(np.linalg.norm(self._images(first, target) - target, axis=1).min())

    def _images(self, shift: Floats, near: Floats) -> Floats:
        """(image, 3): the equivalents of a shift in the cells around a point."""
        phases = self._symmetries @ shift @ self._shared / (2 * np.pi)
        phases -= np.rint(phases - near @ self._shared / (2 * np.pi))
        return np.vstack([phases + step for step in _steps(phases.shape[1], 1)]) @ self._edges.T


def symmetric_shifts(left: Floats, right: Floats, symmetries: Sequence[Floats]) -> list[Floats]:
    """Zero, and one of each kind of the shifts of high symmetry.

    In the plane these are the halves of the period, and its thirds if there is a threefold axis. Along the
    normal, the lattice planes of the two grains end half a spacing apart, or one and a half.
    """
    shared = shared_lattice(left[1:], right[1:])
    periods = 2 * np.pi * np.linalg.pinv(shared.T)
    turns = np.array(symmetries)[:, 1:, 1:]
    threefold = np.isclose(np.trace(turns, axis1=1, axis2=2), -1).any()
    in_plane: list[Floats] = []
    for parts in (2, 3) if threefold else (2,):
        for counts in itertools.product(range(parts), repeat=shared.shape[1]):
            shift = periods @ np.array(counts) / parts
            gaps = [(turns @ shift - known) @ shared / (2 * np.pi) for known in in_plane]
            if not any((np.abs(gap - np.rint(gap)) < 1e-6).all(axis=1).any() for gap in gaps):
                in_plane.append(shift)

    spacing = max(_plane_spacing(left), _plane_spacing(right))
    normal = (spacing / 2, 3 * spacing / 2) if spacing else (0.0,)
    shifts = [np.array([x, *along]) for along in in_plane for x in normal]
    return [np.zeros(3), *(shift for shift in shifts if shift.any())]


def _plane_spacing(basis: Floats) -> float:
    """Between a grain's lattice planes parallel to the interface; 0 if it has none."""
    wave_numbers = np.abs(basis[0] @ split_relations(basis[1:])[0])
    wave_numbers = wave_numbers[wave_numbers > 1e-9]
    return float(2 * np.pi / wave_numbers.min()) if len(wave_numbers) else 0.0


def _steps(count: int, most: int) -> Floats:
    return np.array(list(itertools.product(range(-most, most + 1), repeat=count)), dtype=float)
