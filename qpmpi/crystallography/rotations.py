"""Rotation matrices, to and from an axis with an angle, and Bunge's Euler angles. Angles are in degrees.

Every function takes stacks, along leading axes. These few lines spare a case the import of SciPy.
"""

import numpy as np
from numpy.typing import ArrayLike

from qpmpi.arrays import Floats


def about(axis: Floats, degrees: ArrayLike) -> Floats:
    """The right-handed rotation about a unit vector."""
    cross = np.cross(np.eye(3), axis[..., None, :])
    radians = np.radians(np.asarray(degrees, dtype=float) % 360)[..., None, None]
    return np.eye(3) + np.sin(radians) * cross + (1 - np.cos(radians)) * cross @ cross


def quaternions(matrices: Floats) -> Floats:
    """The unit quaternions (w, x, y, z) with w >= 0."""
    trace = np.trace(matrices, axis1=-2, axis2=-1)
    products = np.empty((*matrices.shape[:-2], 4, 4))  # 4 q q^T
    products[..., 0, 0] = 1 + trace
    products[..., 0, 1:] = products[..., 1:, 0] = (matrices - matrices.mT)[..., [2, 0, 1], [1, 2, 0]]
    products[..., 1:, 1:] = matrices + matrices.mT + (1 - trace)[..., None, None] * np.eye(3)
    largest = np.diagonal(products, axis1=-2, axis2=-1).argmax(axis=-1)
    rows = np.take_along_axis(products, largest[..., None, None], axis=-2)[..., 0, :]
    return rows / np.linalg.norm(rows, axis=-1, keepdims=True) * np.where(rows[..., :1] < 0, -1, 1)


def axis_and_angle(matrices: Floats) -> tuple[Floats, Floats]:
    """Unit axes, and angles from 0 to 180. The identity's axis is zero."""
    parts = quaternions(matrices)
    sines = np.linalg.norm(parts[..., 1:], axis=-1)
    axes = parts[..., 1:] / np.where(sines > 1e-14, sines, np.inf)[..., None]
    return axes, 2 * np.degrees(np.arctan2(sines, parts[..., 0]))


def from_bunge(angles: ArrayLike) -> Floats:
    """The matrix g that takes a vector's components in the sample's axes to those in the crystal's."""
    first, second, third = np.moveaxis(np.asarray(angles, dtype=float), -1, 0)
    x, _, z = np.eye(3)
    return (about(z, first) @ about(x, second) @ about(z, third)).mT


def to_bunge(matrices: Floats) -> Floats:
    """The angles (phi1, Phi, phi2) of matrices g. They stay exact where Phi is near 0 or 180."""
    w, x, y, z = np.moveaxis(quaternions(matrices.mT), -1, 0)
    half_sum, half_difference = np.arctan2(z, w), np.arctan2(y, x)
    middle = 2 * np.arctan2(np.hypot(x, y), np.hypot(w, z))
    angles = np.stack([half_sum + half_difference, middle, half_sum - half_difference], axis=-1)
    return np.degrees(angles) % 360
