"""Every boundary with a small period.

A periodic boundary lays a pair of the left crystal's translations (u, v) on a pair of the right one's that
has the same lengths and the same angle. So the reduced pairs are sorted by their metric, and joined.
"""

from dataclasses import dataclass

import numpy as np

from qpmpi.arrays import Floats, Integers
from qpmpi.crystallography.five_parameters import disorientation_vectors
from qpmpi.crystallography.lattice import lattice_vectors
from qpmpi.crystallography.mapped_phase import HEXAGONAL, MappedPhase
from qpmpi.crystallography.rotations import frame

_SLACK = 1e-7
_DENSE_PLANES = 2.6  # A dense plane's reciprocal vector is at most this long.
_STRETCH = np.pi / 3.1  # This stretch of c keeps hexagonal pairs from matching by the chance of c/a.


@dataclass(frozen=True, eq=False)
class PeriodicBoundaries:
    periods: Floats  # (boundary, grain, 2, 3): u and v in each crystal
    areas: Floats  # of one period

    @property
    def frames(self) -> Floats:
        return _frames(self.periods)


def periodic_boundaries(
    phase: MappedPhase, largest_area: float, longest: float, largest_twist: float = 0.0
) -> PeriodicBoundaries:
    """One of each kind whose period has at most this area and this length, the smallest first.

    Between two of the densest planes, the area may be up to ``largest_twist``, which admits low angles.
    """
    stretch = np.array([1, 1, _STRETCH if phase.system == HEXAGONAL else 1])
    laue = np.concatenate([phase.group, -phase.group])
    vectors = lattice_vectors(stretch[:, None] * phase.primitive, longest)
    pairs = _reduced_pairs(vectors, laue, largest_area)
    for star in phase.stars(phase.reciprocal, _DENSE_PLANES) if largest_twist else ():
        normal = star[0] / stretch
        layer = laue[np.linalg.norm(np.cross(laue @ normal, normal), axis=1) < _SLACK]
        twists = _reduced_pairs(vectors[np.abs(vectors @ normal) < _SLACK], layer, largest_twist)
        pairs = np.concatenate([pairs, twists[_areas(twists) > largest_area]])
    metrics = (pairs @ pairs.mT).reshape(-1, 4)
    kinds = np.unique(_bins(metrics), axis=0, return_inverse=True)[1].ravel()
    order = np.argsort(kinds, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(kinds[order])) + 1)
    joined = np.concatenate([group[np.column_stack(np.triu_indices(len(group)))] for group in groups])
    periods = pairs[joined] / stretch
    # Inverting one grain alone turns it by 180 degrees about the normal, which gives another boundary.
    periods = np.concatenate([periods, periods * np.array([1, -1])[:, None, None]])
    areas = _areas(periods[:, 0])
    order = np.argsort(_bins(areas), kind="stable")
    periods, areas = periods[order], areas[order]
    kept = _first_of_each(fingerprints(_frames(periods), phase))
    turns = disorientation_vectors(_frames(periods[kept]), phase.group)
    kept = kept[np.linalg.norm(turns, axis=1) > 1e-6]
    return PeriodicBoundaries(periods[kept], areas[kept])


def symmetry_orders(frames: Floats, phase: MappedPhase) -> Integers:
    """How many rotations keep the plane, and keep each of the two lattices or exchange them."""
    left, right = frames[:, None, 0], frames[:, None, 1]
    orders = np.zeros(len(frames), dtype=np.int64)
    for one, other in ((left, right), (right, left)):
        turns = one @ phase.group @ left.mT
        in_cell = phase.reciprocal.T @ other.mT @ turns @ right @ phase.primitive
        is_whole = np.abs(in_cell - np.rint(in_cell)).max(axis=(2, 3)) < 1e-6
        orders += (is_whole & (np.abs(turns[..., 0, 0]) > 1 - 1e-10)).sum(axis=1)
    return orders


def _reduced_pairs(vectors: Floats, laue: Floats, largest_area: float) -> Floats:
    """(pair, 2, 3): with |u| <= |v| and 0 <= 2 u . v <= u . u, and one for each set of symmetric images."""
    squares = (vectors**2).sum(axis=1)
    short = vectors[squares <= largest_area / np.sqrt(0.75) + _SLACK]
    pairs = []
    for u in short[_is_foremost(short, laue)]:
        along, own = vectors @ u, u @ u
        fits = (squares >= own - _SLACK) & (along >= -_SLACK) & (2 * along <= own + _SLACK)
        others = vectors[fits & (own * squares - along**2 <= largest_area**2)]
        others = others[_is_foremost(others, laue[np.abs(laue @ u - u).max(axis=1) < _SLACK])]
        pairs.append(np.stack(np.broadcast_arrays(u, others), axis=1))
    return np.concatenate(pairs)


def _is_foremost(vectors: Floats, operations: Floats) -> Floats:
    """Which vectors lie further along one general direction than any of their images."""
    general = np.array([np.pi, np.sqrt(2), 0.5772])
    return np.asarray(vectors @ general >= (vectors @ (operations @ general).T).max(axis=1) - _SLACK)


def _areas(pairs: Floats) -> Floats:
    return np.asarray(np.linalg.norm(np.cross(pairs[:, 0], pairs[:, 1]), axis=1))


def _frames(periods: Floats) -> Floats:
    u, v = periods[..., 0, :], periods[..., 1, :]
    return frame(np.cross(u, v), u)


def fingerprints(frames: Floats, phase: MappedPhase) -> Floats:
    """Two sums over the pairs of the grains' axes of rotation, which equivalent boundaries share."""
    axes = np.eye(3)
    if phase.system == HEXAGONAL:
        axes = np.array([[1, 0, 0], [0.5, 0.75**0.5, 0], [-0.5, 0.75**0.5, 0], [0, 0, 1.3]])
    left, right = np.moveaxis(axes @ frames.mT, 1, 0)
    a, b, c = left[:, :, None, 0], right[:, None, :, 0], left @ right.mT
    terms = (
        np.sin(5 * c**2 + 7 * a * b * c + 3 * (a**2 + b**2)),
        np.cos(4 * c**2 - 9 * a * b * c + a**2 * b**2),
    )
    return np.column_stack([term.sum(axis=(1, 2)) for term in terms])


def _bins(values: Floats) -> Integers:
    """The offset keeps simple numbers away from the edges of the bins."""
    return np.floor(values * 1e6 + 0.4142).astype(np.int64)


def _first_of_each(rows: Floats) -> Integers:
    return np.sort(np.unique(_bins(rows), axis=0, return_index=True)[1])
