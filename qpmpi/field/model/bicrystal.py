"""Two grains side by side: the module of their in-plane wave vectors, its basis P, and their symmetry."""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from qpmpi.arrays import Complexes, Flags, Floats, Integers
from qpmpi.crystallography.integer import coordinates, inverse, rank_of, reduction, split_relations
from qpmpi.crystallography.regions import Ellipsoid
from qpmpi.crystallography.sigma import sigma_of
from qpmpi.crystallography.symmetry import Operation, isometries, symmetries
from qpmpi.field.model.bulk import Bulk


@dataclass(frozen=True, eq=False)
class Waves:
    """The plane waves of both grains in one list."""

    sides: Floats  # -1 for the left grain, +1 for the right
    vectors: Floats  # (wave, 3)
    modes: Integers  # (wave, d)
    amplitudes: Complexes
    energy_amplitudes: Complexes

    @property
    def rates(self) -> Floats:
        """(wave, 3): a further shift s between the grains multiplies each wave by exp(i rates . s)."""
        return -0.5 * self.sides[:, None] * self.vectors

    @property
    def oscillating(self) -> Flags:
        return np.asarray(self.vectors.any(axis=1))

    @property
    def main(self) -> Flags:
        """The waves with over a third of the largest amplitude in their grain."""
        strengths = np.where(self.oscillating, np.abs(self.amplitudes), 0)
        left, right = (strengths[self.sides == side].max() for side in (-1, 1))
        return np.asarray(strengths > np.where(self.sides < 0, left, right) / 3)


@dataclass(frozen=True, eq=False)
class Bicrystal:
    left: Bulk
    right: Bulk
    embeddings: tuple[Integers, Integers]  # (d, n) each: reflection h belongs to the mode embedding @ h
    projection: Floats  # (2, d): P

    @property
    def dimension(self) -> int:
        return int(self.projection.shape[1])

    @property
    def lattice_constant(self) -> float:
        return self.left.lattice_constant

    @property
    def chemical_potential(self) -> float:
        return (self.left.chemical_potential + self.right.chemical_potential) / 2

    @property
    def energy_scale(self) -> float:
        """|E_bulk|, to which residuals and errors are referred. Two uniform liquids have none."""
        return max(abs(self.left.energy), abs(self.right.energy)) or 1.0

    @cached_property
    def internal_dimension(self) -> int:
        """How many more directions the torus has than the plane; 0 for a periodic interface."""
        return self.dimension - rank_of(self.projection)

    @cached_property
    def sigma(self) -> int | None:
        """The volume of the coincidence cell, in primitive cells of the left grain."""
        # Between reciprocal lattices, the index is that in the other grain's.
        return None if self.internal_dimension else sigma_of(self.right.basis, self.left.basis)

    @cached_property
    def waves(self) -> Waves:
        grains = (self.left, self.right)
        return Waves(
            np.repeat([-1.0, 1.0], [len(grain.indices) for grain in grains]),
            np.vstack([grain.wave_vectors for grain in grains]),
            np.vstack(
                [grain.indices @ matrix.T for grain, matrix in zip(grains, self.embeddings, strict=True)]
            ),
            np.concatenate([grain.amplitudes for grain in grains]).astype(complex),
            np.concatenate([grain.energy_amplitudes for grain in grains]).astype(complex),
        )

    @cached_property
    def group(self) -> tuple[Operation, ...]:
        """The operations that map the plane x = 0 to itself, and each grain to itself or to the other."""
        waves = self.waves
        turns = isometries(waves.vectors[:, 1:], np.abs(waves.amplitudes))
        distinct = {(turn.round(6) + 0.0).tobytes(): turn for turn in turns}.values()
        candidates = [(_on_sides_and_vectors(turn, sign), sign) for turn in distinct for sign in (1, -1)]
        return symmetries(
            waves.modes, np.column_stack([waves.sides, waves.vectors]), waves.amplitudes, candidates
        )

    @cached_property
    def shift_directions(self) -> Floats:
        """(3, count), orthonormal: the shifts that change the interface. Others only move it on the torus.

        A shift shows in the relative phase of waves that share a mode.
        """
        embedding = np.hstack(self.embeddings).astype(float)
        same_mode = np.eye(embedding.shape[1]) - np.linalg.pinv(embedding) @ embedding
        differences = np.hstack([-self.left.basis, self.right.basis]) @ same_mode
        return _canonical_basis(differences)

    @cached_property
    def symmetric_shift_directions(self) -> Floats:
        """(3, count), orthonormal: those of `shift_directions` that keep every operation of `group`."""
        mean, from_plane = np.zeros((3, 3)), np.linalg.pinv(self.projection, rcond=1e-9)
        for operation in self.group:
            # An operation that reverses x exchanges the grains, and with them the sign of their shift.
            turn = self.projection @ operation.matrix @ from_plane
            mean += block_diag(np.ones((1, 1)), operation.sign * turn) / len(self.group)
        return _canonical_basis(mean @ self.shift_directions)

    def modes_within(self, wave_number: float, reach: float, across: float | None = None) -> Integers:
        """The modes whose `metric` is at most 1, one of each pair k, -k, and zero first."""
        if self.dimension == 0:
            return np.zeros((1, 0), dtype=np.int64)
        return points_within(self.metric(wave_number, reach, across))

    def metric(self, wave_number: float, reach: float, across: float | None = None) -> Floats:
        """The form that is 1 on an ellipsoid of modes.

        A product of waves G of the left grain and H of the right has the wave vector G + H, and G - H tells
        it from the other products there. The ellipsoid reaches to ``wave_number`` in the first, or to
        ``across`` in its x component, and to ``reach`` in the second. A mode gets the least value of its
        products.
        """
        left, right = self.left, self.right
        parts = [
            np.hstack([left.basis, right.basis])
            / np.array([[across or wave_number], [wave_number], [wave_number]]),
            np.hstack([left.basis, -right.basis]) / reach,
            block_diag(left.internal, right.internal) / reach,
        ]
        return _quotient(np.vstack(parts), np.hstack(self.embeddings))

    def shifted(self, shift: Floats) -> "Bicrystal":
        return replace(self, left=self.left.shifted(-shift / 2), right=self.right.shifted(shift / 2))


def points_within(form: Floats, number: int = 0, shares: int = 1) -> Integers:
    """The integer points with k . form . k <= 1, one of each pair k, -k, and zero first; or one share."""
    change = reduction(np.linalg.cholesky(form).T)
    # Round radii would put whole orbits of modes on the surface, for round-off to split.
    return Ellipsoid(change.T @ form @ change * (1 - 1e-4 / np.pi)).share(number, shares) @ change.T


def join(left: Bulk, right: Bulk, twist: float = 0.0) -> Bicrystal:
    """The bicrystal of two placed grains. ``twist``, in degrees, tells where each grain's own y lies."""
    own = [
        _own_basis(grain.basis[1:], np.vstack([grain.basis, grain.internal]), np.radians(side * twist / 2))
        for grain, side in ((left, -1), (right, 1))
    ]
    embedding = block_diag(*own).astype(np.int64)
    in_plane = np.hstack([left.basis[1:], right.basis[1:]])
    lifted = block_diag(np.vstack([left.basis, left.internal]), np.vstack([right.basis, right.internal]))
    joint = _own_basis(in_plane, lifted, 0.0)
    if len(joint) < len(embedding):
        embedding = joint
    count = left.basis.shape[1]
    return Bicrystal(
        left, right, (embedding[:, :count], embedding[:, count:]), in_plane @ np.linalg.pinv(embedding)
    )


def _on_sides_and_vectors(turn: Floats, sign: int) -> Floats:
    """How a turn of the plane, with this sign of x, acts on a wave's side and its vector."""
    matrix = np.diag([sign, sign, 0.0, 0.0])
    matrix[2:, 2:] = turn
    return matrix


def _own_basis(in_plane: Floats, lifted: Floats, y_angle: float) -> Integers:
    """The coordinates of the ``in_plane`` columns in a reduced basis of their module."""
    embedding = coordinates(*split_relations(in_plane))
    if len(embedding) == 0:
        return embedding
    embedding = inverse(reduction(np.linalg.cholesky(_quotient(lifted, embedding)).T)) @ embedding
    basis = in_plane @ np.linalg.pinv(embedding)
    if len(embedding) == rank_of(basis) == 2:
        embedding = inverse(_conventional(basis, y_angle)) @ embedding
    return embedding


def _conventional(reduced: Floats, y_angle: float) -> Integers:
    """The change to a plane lattice's shortest right-handed basis; among equals, that nearest to y."""
    steps = np.array([step for step in itertools.product(range(-2, 3), repeat=2) if any(step)])
    vectors = steps @ reduced.T @ np.array([1, 1j]) * np.exp(-1j * y_angle)
    steps = steps[np.lexsort((-vectors.imag.round(9), -vectors.real.round(9), np.abs(vectors).round(9)))]
    areas = (steps[0, 0] * steps[:, 1] - steps[0, 1] * steps[:, 0]) * np.sign(np.linalg.det(reduced))
    return np.column_stack([steps[0], steps[areas == 1][0]])


def _quotient(vectors: Floats, embedding: Integers) -> Floats:
    """The form whose value at k is the least |vectors @ h|^2 over all real h with embedding @ h = k."""
    # Working with square roots keeps the form positive where its radii differ by orders of magnitude.
    root = np.linalg.pinv(embedding @ np.linalg.pinv(vectors))
    return root.T @ root


def _canonical_basis(vectors: Floats) -> Floats:
    """An orthonormal basis of the columns' span that depends on the span alone.

    Singular vectors would differ from one BLAS to another, and ranks and restarts must agree on this basis.
    """
    span = np.linalg.svd(vectors @ vectors.T)[0][:, : rank_of(vectors)]
    projector, basis = span @ span.T, np.zeros((3, 0))
    for axis in range(3):
        # What remains of a projector always has a diagonal entry of at least 1/3.
        if projector[axis, axis] > 0.1 * np.pi / 3:
            direction = projector[:, [axis]] / np.sqrt(projector[axis, axis])
            projector, basis = projector - direction @ direction.T, np.hstack([basis, direction])
    return basis
