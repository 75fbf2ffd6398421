"""The rotations that put a grain in the frame of the interface, whose normal is x."""

from collections.abc import Sequence

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.errors import InputError

# Directions typed with six or more digits are accepted, and made exactly perpendicular.
_PERPENDICULAR = 1e-6


def rotation(axis: int, degrees: float) -> Floats:
    """The right-handed rotation about coordinate axis 0, 1 or 2."""
    cosine, sine = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    i, j = (axis + 1) % 3, (axis + 2) % 3
    matrix = np.eye(3)
    matrix[[i, i, j, j], [i, j, i, j]] = cosine, -sine, sine, cosine
    return matrix


def turn(side: int, *, twist: float, tilt: float) -> Floats:
    """The share of the misorientation for the left (side = -1) or right (+1) grain: tilt, then twist."""
    return rotation(0, side * twist / 2) @ rotation(1, side * tilt / 2)


def frame(cell: Floats, x: Sequence[float], y: Sequence[float]) -> Floats:
    """The rotation that takes the directions [uvw] ``x`` and ``y`` of ``cell`` to the x and y axes.

    The defaults, [1, 0, 0] and [0, 1, 0], suit any cell: they put its second axis in the x-y plane.
    An error's message starts with the key at fault, x or y.
    """
    along_x, along_y = _unit(cell, x, "x"), _unit(cell, y, "y")
    overlap = along_x @ along_y
    if abs(overlap) > _PERPENDICULAR and (*x, *y) != (1, 0, 0, 0, 1, 0):
        angle = np.degrees(np.arccos(np.clip(overlap, -1, 1)))
        raise InputError(
            f"{_shown(y)} is not perpendicular to x = {_shown(x)} (they are {angle:.6g} degrees apart)",
            "give a direction in the plane of the interface",
            key="y",
        )
    along_y = along_y - overlap * along_x
    along_y /= np.linalg.norm(along_y)
    return np.array([along_x, along_y, np.cross(along_x, along_y)])


def _unit(cell: Floats, direction: Sequence[float], key: str) -> Floats:
    indices = np.array(direction, dtype=float)
    if not indices.any():
        raise InputError("is the zero vector", "give a direction such as [1, 0, 0]", key=key)
    indices /= np.abs(indices).max()
    if len(indices) == 4:
        first, second = cell[:, 0], cell[:, 1]
        if not np.allclose([second @ second, -2 * first @ second], first @ first, rtol=1e-4):
            raise InputError("has four indices, but the cell is not hexagonal", "give three", key=key)
        if abs(indices[:3].sum()) > 1e-9:
            raise InputError(
                f"in {_shown(direction)} = [u, v, t, w], t must be -(u + v)", "correct it", key=key
            )
        indices = np.array([indices[0] - indices[2], indices[1] - indices[2], indices[3]])
    vector = cell @ indices
    return vector / np.linalg.norm(vector)


def _shown(direction: Sequence[float]) -> str:
    return "[" + ", ".join(f"{index:g}" for index in direction) + "]"
