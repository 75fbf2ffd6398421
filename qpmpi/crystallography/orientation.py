"""The rotations that put a grain in the frame of the interface, whose normal is x."""

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.crystallography.miller import unit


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


def upright(x: Floats, *candidates: Floats) -> Floats:
    """The rotation that takes the unit vector x to the x axis, and part of another to the y axis.

    That is the part perpendicular to x of the first of the ``candidates`` that has one.
    """
    parts = (vector - (vector @ x) * x for vector in map(unit, candidates))
    y = unit(next(part for part in parts if part @ part > 1e-16))
    y = unit(y - (y @ x) * x)  # a second time, in case the part was tiny
    return np.array([x, y, np.cross(x, y)])
