"""A symmetric density as one real number for each freedom of each star of waves, and its values on a grid."""

import numpy as np

from qpmpi.arrays import Complexes, Floats, Integers
from qpmpi.crystallography.regions import locate, unpack
from qpmpi.crystallography.symmetry import freedoms, orbits
from qpmpi.field.model.seeds import Seed

# Products alias onto the kept waves only from 1.5 times the cut, where a converged density has nothing left.
_POINTS_PER_INDEX = 2.5


def _fast_size(least: int) -> int:
    """The next length with no prime factor above 5."""
    return next(size for size in range(least, 2 * least + 1) if 30**20 % size == 0)


def grid_points(seed: Seed, cut: float) -> float:
    """Roughly the size of the grid that `Stars` takes."""
    return float(np.prod(_POINTS_PER_INDEX * seed.ball(cut, seed.compact_basis).extents + 3))


class Stars:
    """The waves in a ball, without the mean. The unknowns u are orthonormal: the variance of phi is u . u."""

    def __init__(self, seed: Seed, cut: float) -> None:
        change = seed.compact_basis
        ball, group = seed.ball(cut, change), seed.compact_group
        indices = ball.points()[1:]
        leaders, factors, conjugate, _ = orbits(group, indices)
        keys, star = np.unique(leaders, return_inverse=True)
        directions, sizes = freedoms(group, keys, 0)
        allowed = directions != 0
        kept = allowed.any(axis=1)[star]
        star, factors, conjugate = star[kept], factors[kept], conjugate[kept]
        weights = (directions / np.sqrt(sizes)[:, None])[star]

        indices = indices[kept]
        self.indices = indices @ change.T  # (wave, n): one of each pair h, -h, without the extinct ones
        self._keys = (2 * keys[:, None] + np.arange(2))[allowed]
        self.leaders = unpack(self._keys // 2, seed.dimension) @ change.T  # (unknown, n): a wave of its star
        # Each wave is a combination of two unknowns at most; a missing one has the weight zero.
        self._unknowns = (np.cumsum(allowed).reshape(-1, 2) - 1).clip(0)[star]
        self._weights = factors[:, None] * np.where(conjugate[:, None] < 0, weights.conj(), weights)

        self.shape = tuple(_fast_size(int(_POINTS_PER_INDEX * extent) + 2) for extent in ball.extents)
        self._half_shape = (*self.shape[:-1], self.shape[-1] // 2 + 1)
        self._places = self._place(indices)
        # The real transform stores both of h and -h where the last index is zero.
        self._edge = np.flatnonzero(indices[:, -1] == 0)
        self._opposites = self._place(-indices[self._edge])

    def __len__(self) -> int:
        return len(self._keys)

    def _place(self, indices: Integers) -> Integers:
        return np.asarray(np.ravel_multi_index(tuple(indices.T), self._half_shape, mode="wrap"))

    def amplitudes(self, unknowns: Floats) -> Complexes:
        return np.einsum("wj,wj->w", self._weights, unknowns[self._unknowns])

    def project(self, amplitudes: Complexes) -> Floats:
        """The unknowns of the symmetric part of a series: the adjoint of `amplitudes`."""
        shares = 2 * (self._weights * amplitudes.conj()[:, None]).real
        return np.bincount(self._unknowns.ravel(), shares.ravel(), len(self))

    def synthesise(self, unknowns: Floats, mean: float) -> Floats:
        """The values on the grid."""
        amplitudes = self.amplitudes(unknowns)
        spectrum = np.zeros(self._half_shape, dtype=complex)
        flat = spectrum.reshape(-1)
        flat[0], flat[self._places], flat[self._opposites] = mean, amplitudes, amplitudes[self._edge].conj()
        return np.fft.irfftn(spectrum, self.shape, range(len(self.shape)), norm="forward")

    def analyse(self, values: Floats) -> Floats:
        """The unknowns of a function on the grid."""
        return self.project(np.fft.rfftn(values, norm="forward").reshape(-1)[self._places])

    def adopt(self, other: "Stars", unknowns: Floats) -> Floats:
        """The unknowns of ``other``, as unknowns here."""
        found = locate(other._keys, self._keys)
        return np.where(found >= 0, unknowns[found], 0.0)
