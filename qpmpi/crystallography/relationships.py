"""The named orientation relationships between unlike lattices."""

from typing import NamedTuple

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.crystallography.lattice import Lattice
from qpmpi.crystallography.rotations import frame


class Parallels(NamedTuple):
    """One lattice's share: a plane's normal and a direction in that plane, in the axes X, Y and Z."""

    normal: tuple[int, int, int]
    direction: tuple[int, int, int]


RELATIONSHIPS = {
    "kurdjumov-sachs": {"fcc": Parallels((1, 1, 1), (1, -1, 0)), "bcc": Parallels((1, 1, 0), (-1, 1, 1))},
    "nishiyama-wassermann": {"fcc": Parallels((1, 1, 1), (1, -1, 0)), "bcc": Parallels((1, 1, 0), (0, 0, 1))},
    "bain": {"fcc": Parallels((0, 0, 1), (1, 1, 0)), "bcc": Parallels((0, 0, 1), (1, 0, 0))},
    "pitsch": {"fcc": Parallels((0, 0, 1), (1, 1, 0)), "bcc": Parallels((1, 1, 0), (-1, 1, 1))},
    # In a hexagonal crystal, Z is normal to (0001) and X is [2-1-10].
    "burgers": {"bcc": Parallels((1, 1, 0), (-1, 1, 1)), "hexagonal": Parallels((0, 0, 1), (1, 0, 0))},
}


def parallel_frames(name: str, left: Lattice, right: Lattice) -> tuple[Floats, Floats] | None:
    """For each lattice, the rotation that takes its parallel plane's normal to x, and its direction to y.

    None if the relationship is not one between these two lattices, in either order.
    """
    shares = RELATIONSHIPS[name]
    if {left.kind, right.kind} != set(shares):
        return None
    first, second = (frame(*np.array(shares[str(each.kind)])) @ each.axes for each in (left, right))
    return first, second
