"""Rotations as matrices, or stacks of them along leading axes. Angles are in degrees.

SciPy converts between their forms. It is imported on first use, since a bulk phase needs no rotation.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qpmpi.arrays import Floats

X, Y, Z = np.eye(3)


def _rotation() -> Any:
    from scipy.spatial.transform import Rotation

    return Rotation


def from_vectors(vectors: Floats) -> Floats:
    """From rotation vectors, each of which is an axis times an angle in radians."""
    return _rotation().from_rotvec(vectors.reshape(-1, 3)).as_matrix().reshape(*vectors.shape, 3)


def to_vectors(matrices: Floats) -> Floats:
    return _rotation().from_matrix(matrices.reshape(-1, 3, 3)).as_rotvec().reshape(matrices.shape[:-1])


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
    rotations = _rotation().from_euler("ZXZ", np.reshape(angles, (-1, 3)) % 360, degrees=True)
    return rotations.as_matrix().mT.reshape(*np.shape(angles), 3)


def to_bunge(matrices: Floats) -> Floats:
    """The angles (phi1, Phi, phi2) of matrices g. Unlike SciPy's, they stay exact near Phi = 0 or 180."""
    x, y, z, w = _rotation().from_matrix(matrices.reshape(-1, 3, 3).mT).as_quat(canonical=True).T
    half_sum, half_difference = np.arctan2(z, w), np.arctan2(y, x)
    middle = 2 * np.arctan2(np.hypot(x, y), np.hypot(w, z))
    angles = np.column_stack([half_sum + half_difference, middle, half_sum - half_difference])
    return np.degrees(angles).reshape(matrices.shape[:-1]) % 360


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
