"""Rotations as matrices, or stacks of them along leading axes. Angles are in degrees.

SciPy converts between their forms. It is imported on first use, since a bulk phase needs no rotation.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qpmpi.arrays import Floats

X, Y, Z = np.eye(3)


def _converted(items: Floats, shape: tuple[int, ...], convert: Callable[[Any, Floats], Floats]) -> Floats:
    """Apply ``convert(Rotation, rows)`` to a stack of items of this shape."""
    from scipy.spatial.transform import Rotation

    # Older versions of SciPy take one leading axis alone, and no empty one.
    rows = items.reshape(-1, *shape)
    found = convert(Rotation, rows if len(rows) else np.resize(np.eye(3), (1, *shape)))[: len(rows)]
    return found.reshape(items.shape[: -len(shape)] + found.shape[1:])


def from_vectors(vectors: Floats) -> Floats:
    """From rotation vectors, each of which is an axis times an angle in radians."""
    return _converted(vectors, (3,), lambda kind, rows: kind.from_rotvec(rows).as_matrix())


def to_vectors(matrices: Floats) -> Floats:
    return _converted(matrices, (3, 3), lambda kind, rows: kind.from_matrix(rows).as_rotvec())


def about(axis: Floats, degrees: ArrayLike) -> Floats:
    """The right-handed rotation about a unit vector."""
    return from_vectors(axis * np.radians(np.fmod(degrees, 360))[..., None])


def axis_and_angle(matrices: Floats) -> tuple[Floats, Floats]:
    """Unit axes, and angles from 0 to 180. The identity's axis is zero."""
    vectors = to_vectors(matrices)
    radians = np.linalg.norm(vectors, axis=-1)
    return vectors / np.where(radians > 2e-14, radians, np.inf)[..., None], np.degrees(radians)


def from_bunge(angles: ArrayLike) -> Floats:
    """The matrix g that takes a vector's components in the sample's axes to those in the crystal's."""
    # SciPy's from_euler composes three rotations, which takes twice as long as this quaternion.
    first, middle, last = np.moveaxis(np.radians(np.mod(angles, 360)) / 2, -1, 0)
    across, along = np.sin(middle), np.cos(middle)
    parts = across * np.cos(first - last), across * np.sin(first - last), along * np.sin(first + last)
    quaternions = np.stack([*parts, along * np.cos(first + last)], axis=-1)
    # Angles that are no numbers give such a matrix, where SciPy would refuse the whole stack.
    numbers = np.nan_to_num(quaternions, nan=1.0)
    matrices = _converted(numbers, (4,), lambda kind, rows: kind.from_quat(rows).as_matrix())
    matrices[np.isnan(quaternions).any(axis=-1)] = np.nan
    return matrices.mT


def to_bunge(matrices: Floats) -> Floats:
    """The angles (phi1, Phi, phi2) of matrices g. Unlike SciPy's, they stay exact near Phi = 0 or 180."""
    parts = _converted(matrices.mT, (3, 3), lambda kind, rows: kind.from_matrix(rows).as_quat(canonical=True))
    x, y, z, w = np.moveaxis(parts, -1, 0)
    half_sum, half_difference = np.arctan2(z, w), np.arctan2(y, x)
    middle = 2 * np.arctan2(np.hypot(x, y), np.hypot(w, z))
    angles = np.stack([half_sum + half_difference, middle, half_sum - half_difference], axis=-1)
    return np.degrees(angles) % 360


def turn(side: int, *, twist: ArrayLike, tilt: ArrayLike) -> Floats:
    """The share of the misorientation for the left (side = -1) or right (+1) grain: tilt, then twist."""
    return about(side * X, np.divide(twist, 2)) @ about(side * Y, np.divide(tilt, 2))


def frame(x: Floats, y: Floats) -> Floats:
    """The rotation that takes ``x`` along the x axis, and the part of ``y`` across it along the y axis."""
    y = np.cross(np.cross(x, y), x)
    rows = np.stack([x, y, np.cross(x, y)], axis=-2)
    return rows / np.linalg.norm(rows, axis=-1, keepdims=True)


def upright(x: Floats, *candidates: Floats) -> Floats:
    """The `frame` of the unit vector ``x`` and the first of the ``candidates`` that is not along it."""
    return frame(x, next(y for y in candidates if np.linalg.norm(np.cross(x, y)) > 1e-8 * np.linalg.norm(y)))
