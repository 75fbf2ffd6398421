"""A set of Fourier-Bohr modes, and the grid on the torus on which their products are taken."""

import math
from dataclasses import dataclass

import numpy as np

from qpmpi.arrays import Floats, Integers
from qpmpi.geometry.integer import inverse, reduction
from qpmpi.geometry.regions import Box, Ellipsoid, Region
from qpmpi.geometry.symmetry import Operation
from qpmpi.spectral.fft import smooth_size

# From this largest |k| on, FFTW is faster along an axis than a dense sum.
LONG_AXIS = 20


@dataclass(frozen=True, eq=False)
class ModeSet:
    """The modes ``k = change @ j`` for the points j of a region. k is in the grains' own basis.

    The torus has at least two axes; those beyond d hold j = 0 alone.
    """

    region: Region
    change: Integers  # (d, axis)
    points: tuple[int, ...]  # the grid, one size for each axis

    def contains(self, modes: Integers) -> Floats:
        return self.region.contains(modes @ self._to_axes.T)

    def subgroup(self, group: tuple[Operation, ...]) -> tuple[Operation, ...]:
        """The operations that map these modes onto themselves."""
        return tuple(filter(self._is_kept_by, group))

    def _is_kept_by(self, operation: Operation) -> bool:
        matrix = self._to_axes @ operation.matrix @ self.change
        dimension = len(self.change)
        if isinstance(self.region, Ellipsoid):
            form = self.region.form[:dimension, :dimension]
            square = matrix[:dimension, :dimension]
            return np.allclose(square.T @ form @ square, form, rtol=0, atol=1e-9 * form.max(initial=0))
        return bool((np.abs(matrix).sum(axis=0) <= 1).all())

    @property
    def _to_axes(self) -> Integers:
        dimension, axes = self.change.shape
        return np.pad(inverse(self.change[:, :dimension]), ((0, axes - dimension), (0, 0)))


def cube(dimension: int, half_side: int) -> ModeSet:
    """max |k_i| <= half_side, on a grid on which the mean of a quartic is exact."""
    extents = (half_side,) * dimension + (0,) * (2 - dimension)
    points = _grid([4 * extent + 1 for extent in extents], extents, multiple=2)
    return ModeSet(Box(extents), np.eye(dimension, len(extents), dtype=np.int64), points)


def ellipsoid(form: Floats, padding: float) -> ModeSet:
    """k . form . k <= 1, on a grid ``padding`` times as wide as the ellipsoid.

    The extent along an axis is the length of a dual basis vector, so reducing that basis tightens the box.
    """
    dimension = len(form)
    axes = max(dimension, 2)
    dual = np.linalg.inv(np.linalg.cholesky(form))
    reduced = reduction(dual)
    radii = np.linalg.norm(dual @ reduced, axis=0)
    # The longest axes come first, where the transform has the fewest lines and the ranks split it.
    order = np.argsort(-radii.round(6), kind="stable")
    change = inverse(reduced[:, order].T)
    padded = 4.0 * np.eye(axes)
    padded[:dimension, :dimension] = change.T @ form @ change
    region = Ellipsoid(padded)
    extents = tuple(region.extents.tolist())
    least = [
        min(max(2 * extent + 1, math.ceil(2 * padding * radius)), 4 * extent + 1)
        for extent, radius in zip(extents, [*radii[order], 0, 0], strict=False)
    ]
    return ModeSet(region, np.pad(change, ((0, 0), (0, axes - dimension))), _grid(least, extents, multiple=4))


def _grid(least: list[int], extents: tuple[int, ...], multiple: int) -> tuple[int, ...]:
    """The first axis gets a multiple of 2 or 4 points, so that symmetry and then two ranks can halve it."""
    steps = [multiple] + [1] * (len(least) - 1)
    return tuple(
        smooth_size(size, max(step, 2)) if extent >= LONG_AXIS else -(-size // step) * step
        for size, extent, step in zip(least, extents, steps, strict=True)
    )
