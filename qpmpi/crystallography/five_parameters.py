"""A boundary between like crystals as five parameters: a misorientation M, and a unit normal n.

Both are in the left crystal's axes. M turns the left crystal into the right one, and n points from left to
right, so the right crystal's own normal is M^T n. A ``group`` is the (count, 3, 3) proper rotations of the
crystal's Laue class.
"""

import numpy as np

from qpmpi.arrays import Flags, Floats
from qpmpi.crystallography.rotations import about, axis_and_angle, to_vectors

TOLERANCE = 1e-6  # radians


def five_parameters(left: Floats, right: Floats) -> tuple[Floats, Floats]:
    """M and n, from the rotations that take each crystal's axes to those of the interface."""
    return left.mT @ right, left[..., 0, :]


def equivalent_boundaries(misorientation: Floats, normal: Floats, group: Floats) -> tuple[Floats, Floats]:
    """Every M and n of the same boundary: by each grain's symmetry, by their exchange, and by inversion.

    There are 4 count^2 of them, some of which may be equal.
    """
    matrices = np.stack([misorientation, misorientation.T])
    normals = np.stack([normal, -misorientation.T @ normal])
    matrices = (group[:, None, None] @ matrices[:, None] @ group).reshape(-1, 3, 3)
    normals = np.repeat((normals @ group.mT).reshape(-1, 3), len(group), axis=0)
    return np.concatenate([matrices, matrices]), np.concatenate([normals, -normals])


def disorientation(equivalents: Floats) -> tuple[Floats, float]:
    """The least angle, in degrees, among the rotations ``M @ group``, with each axis that has that angle."""
    axes, angles = axis_and_angle(equivalents)
    least = np.radians(angles - angles.min()) < TOLERANCE
    # A half turn is also one about the opposite axis.
    both = least & (np.radians(180 - angles) < TOLERANCE)
    return np.concatenate([axes[least], -axes[both]]), float(angles.min())


def disorientation_vectors(frames: Floats, group: Floats) -> Floats:
    """The least turn from the left crystal to the right one, as its axis times its angle in radians.

    ``frames`` (boundary, 2, 3, 3) take each crystal's axes to common ones, in which the answer is given.
    """
    left, right = frames[:, 0], frames[:, 1]
    traces = (left.mT @ right).reshape(-1, 9) @ group.mT.reshape(-1, 9).T
    return to_vectors(right @ group[traces.argmax(axis=1)] @ left.mT)


def is_mirror(equivalents: Floats, normal: Floats) -> Flags:
    """Whether the plane reflects one lattice into the other, for stacks (..., count, 3, 3) of M @ group."""
    half_turn = 2 * np.outer(normal, normal) - np.eye(3)
    return np.asarray(np.abs(equivalents - half_turn).max(axis=(-2, -1)).min(axis=-1) < TOLERANCE)


def tilts(equivalents: Floats, normal: Floats) -> tuple[Floats, Floats]:
    """The axes and angles of those of the rotations ``M @ group`` whose axes lie in the plane."""
    axes, angles = axis_and_angle(equivalents)
    lying = np.abs(axes @ normal) < TOLERANCE
    return axes[lying], angles[lying]


def character(equivalents: Floats, normal: Floats) -> str:
    """The first that fits of "none", "twist", "symmetric tilt", "tilt" and "mixed"."""
    axes, angle = disorientation(equivalents)
    if np.radians(angle) < 1e-10:
        return "none"
    if np.linalg.norm(np.cross(axes, normal), axis=1).min() < TOLERANCE:
        return "twist"
    if is_mirror(equivalents, normal):
        return "symmetric tilt"
    return "tilt" if len(tilts(equivalents, normal)[0]) else "mixed"


def layer_equivalents(misorientation: Floats, normal: Floats, across: Floats) -> Floats:
    """What stands for ``M @ group`` in layers, whose group is every turn about the unit vector ``across``.

    Of that continuum, these are the least turns, and those about the normal or an axis in the plane.
    """
    found = []
    for image in (misorientation @ across, -misorientation @ across):
        if np.linalg.norm(image - across) < 1e-11:
            return np.eye(3)[None]
        for axis in (np.cross(across, image), normal, np.cross(normal, image - across)):
            if (length := np.linalg.norm(axis)) > 1e-12 and abs(axis @ (image - across)) < TOLERANCE * length:
                axis = axis / length
                sine, cosine = axis @ np.cross(across, image), across @ image - (axis @ across) ** 2
                found.append(about(axis, np.degrees(np.arctan2(sine, cosine))))
    return np.array(found)
