"""Vicinal boundaries: those a small rotation away from a special one, where more wave vectors coincide.

A *relation* is a pair of wave vectors, G of the left grain and H of the right, with one in-plane part. Where
they differ by a little, their *beat* is the wave vector of a moire pattern, and the boundary consists of
patches of the special boundary between dislocations or steps. This covers low angles, near-coincidences and
planes close to a dense one alike. Relations are integer columns (h, k), with G = left @ h and H = right @ k.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from qpmpi.arrays import Floats, Integers
from qpmpi.crystallography.integer import split_relations
from qpmpi.crystallography.regions import Ellipsoid
from qpmpi.crystallography.rotations import from_vectors, to_vectors

# The longest wave vectors whose relations count, in units of `wave_unit`. Any two grains have a few long ones
# that nearly agree by chance, and one such relation holds little energy. So long ones count only if they
# make the boundary periodic, and the longest only if several hold at once. In BCC the three limits take in
# {200}, {321} and Sigma 29.
_ALONE, _COMPLETING, _TOGETHER = 1.5, 2.7, 4.0
_BCC_CELL = 0.707  # This is the volume of BCC's reciprocal cell.
_MOST_TRIED = 200


class Beats(NamedTuple):
    """Relations that nearly hold."""

    relations: Integers  # (index, relation)
    sizes: Floats  # the length of each beat
    orders: Floats  # the length of the longer wave vector of each


@dataclass(frozen=True, eq=False)
class Vicinal:
    """A boundary, as seen from the special one near it."""

    left: Floats  # (3, n): the grains' bases in the special boundary
    right: Floats
    turns: Floats  # (2, 3): the rotation vectors that take them to the boundary itself
    kept: Integers  # the relations that hold in the boundary itself
    relations: Integers  # a basis of those that hold in the special one
    beats: Floats  # (2, relation): of that basis, in the boundary itself
    beat: float  # the length of the beat that is easiest to resolve

    @property
    def dimension(self) -> int:
        """d of the special boundary."""
        return self.relations.shape[0] - self.relations.shape[1]

    @property
    def angle(self) -> float:
        """The deviation in radians: of the misorientation, or of the plane if that is larger."""
        plane = self.turns.mean(axis=0)[1:]
        return float(max(np.linalg.norm(self.turns[1] - self.turns[0]), np.linalg.norm(plane)))

    def rotations(self, factor: float) -> Floats:
        """(2, 3, 3): they take the boundary's grains to ``factor`` times their deviation from the special."""
        there = from_vectors(factor * self.turns)
        # The relations that the boundary has hold only to first order along this line.
        mended = _turns_to(there[0] @ self.left, there[1] @ self.right, self.kept)
        if mended is not None:
            there = mended @ there
        return there @ from_vectors(-self.turns)


def wave_unit(left: Floats, right: Floats) -> float:
    """1 for the simple crystals, whose main waves have about that length, and less for a larger cell."""
    volumes = [abs(np.linalg.det(basis)) for basis in (left, right) if basis.shape[1] == 3]
    return float(np.cbrt(min([_BCC_CELL, *volumes]) / _BCC_CELL))


def slowest_beat(left: Floats, right: Floats) -> float:
    """The shortest beat of the short wave vectors. Its strain dies away over the inverse of this length."""
    unit = wave_unit(left, right)
    return float(_beats(left, right, unit, _ALONE * unit).sizes.min(initial=unit))


def nearest_special(left: Floats, right: Floats, longest_beat: float) -> Vicinal | None:
    """The special boundary at which the beats shorter than ``longest_beat`` vanish, if there is one."""
    unit, kept = wave_unit(left, right), _relations(left, right)
    beats = _beats(left, right, longest_beat, _TOGETHER * unit)
    for order in (_TOGETHER, _COMPLETING, _ALONE):
        among = np.flatnonzero(beats.orders <= order * unit)
        # Short wave vectors first, and then whatever takes the least rotation.
        angles = (beats.sizes / beats.orders).round(12)
        among = among[np.lexsort((angles[among], beats.orders[among] > _ALONE * unit))][:_MOST_TRIED]
        found = _snapped(left, right, kept, Beats(*(part[..., among] for part in beats)))
        if found is None:
            return None
        dimension, gain = found.dimension, found.relations.shape[1] - kept.shape[1]
        if {_TOGETHER: dimension <= 3 and gain >= 2, _COMPLETING: dimension <= 2, _ALONE: True}[order]:
            return found
    return None


def _snapped(left: Floats, right: Floats, kept: Integers, beats: Beats) -> Vicinal | None:
    """Make as many of the beats vanish as a small rotation can, in their order."""
    wanted, rotations, largest, allowed = kept, None, 0.0, 0.0
    for relation, size, order in zip(beats.relations.T, beats.sizes, beats.orders, strict=True):
        more = np.column_stack([wanted, relation])
        if np.linalg.matrix_rank(more) < more.shape[1]:
            continue
        turned, limit = _turns_to(left, right, more), max(allowed, 4 * size / order)
        if turned is not None and np.linalg.norm(to_vectors(turned)) <= limit:
            wanted, rotations, largest, allowed = more, turned, max(largest, size), limit
    if rotations is None:
        return None
    special = rotations[0] @ left, rotations[1] @ right
    relations = _relations(*special)
    if relations.shape[1] <= kept.shape[1]:
        return None
    turns = -to_vectors(rotations)
    return Vicinal(*special, turns, kept, relations, np.hstack([left, -right])[1:] @ relations, largest)


def _relations(left: Floats, right: Floats) -> Integers:
    return split_relations(np.hstack([left, -right])[1:])[0]


def _beats(left: Floats, right: Floats, longest: float, order: float) -> Beats:
    """Of each pair of opposite relations, at least one. Those that hold exactly are left out."""
    ours, theirs = _indices(left, order), _indices(right, order)
    theirs = np.vstack([theirs, -theirs[1:]])
    first, second = ours @ left.T, theirs @ right.T
    pairs = KDTree(first[:, 1:]).sparse_distance_matrix(KDTree(second[:, 1:]), longest, output_type="ndarray")
    pairs = np.sort(pairs[pairs["v"] > 1e-11], order=["i", "j"])
    lengths = np.linalg.norm(first[pairs["i"]], axis=1), np.linalg.norm(second[pairs["j"]], axis=1)
    return Beats(np.hstack([ours[pairs["i"]], theirs[pairs["j"]]]).T, pairs["v"], np.maximum(*lengths))


def _indices(basis: Floats, order: float) -> Integers:
    """Zero, and one of each opposite pair of wave vectors up to this length."""
    if basis.shape[1] == 0:
        return np.zeros((1, 0), dtype=np.int64)
    return Ellipsoid(basis.T @ basis / order**2).points()


def _turns_to(left: Floats, right: Floats, relations: Integers) -> Floats | None:
    """(2, 3, 3): the least rotations of the grains that make the relations hold, by Newton's method."""
    count = left.shape[1]
    vectors = np.array([left @ relations[:count], -right @ relations[count:]])  # (grain, 3, relation)
    rotations, before = np.array([np.eye(3)] * 2), np.inf
    for _ in range(40):
        turned = rotations @ vectors
        beats = turned.sum(axis=0)[1:].T.ravel()
        size = np.abs(beats).max(initial=0)
        if size < 1e-13:
            return rotations
        if size > 0.7 * before:
            return None
        # (grain, axis of rotation, relation, component)
        slopes = np.cross(np.eye(3)[None, :, None], turned.transpose(0, 2, 1)[:, None])
        steps = np.linalg.lstsq(slopes[..., 1:].reshape(6, -1).T, -beats, rcond=max(1e-9, min(size, 0.05)))[0]
        rotations, before = from_vectors(steps.reshape(2, 3)) @ rotations, size
    return None
