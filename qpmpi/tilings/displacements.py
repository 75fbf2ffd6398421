"""A PCPS's points may each move by epsilon / 2: which point sets that allows, and which points may merge."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from qpmpi.arrays import Floats, Integers
from qpmpi.crystallography.strip import ROUND_OFF
from qpmpi.errors import InputError
from qpmpi.tilings.pcps import PairLattice

MAX_NEIGHBOURS = 10_000_000


@dataclass(frozen=True, eq=False)
class Comparison:
    """A point set against a PCPS."""

    distances: Floats  # (point,): to the nearest point of the PCPS; infinite if there is none nearby
    outliers: Integers  # the points further than epsilon / 2 from it
    missing: Floats  # (point, 2): the points of the PCPS that have no given point within epsilon / 2
    expected: int  # how many points of the PCPS were looked for

    def __repr__(self) -> str:
        return (
            f"<comparison: {len(self.outliers)} outliers among {len(self.distances)} points;"
            f" {len(self.missing)} of {self.expected} PCPS points are missing>"
        )

    @property
    def within(self) -> bool:
        """Whether every given point is within epsilon / 2 of the PCPS."""
        return len(self.outliers) == 0


def compare(
    lattice: PairLattice, epsilon: float, points: Floats, extent: Sequence[float] | None = None
) -> Comparison:
    """The vague test of ``points`` (point, 2), taken from ``extent``: the least and greatest y, then z.

    By default that is their bounding box. A PCPS point is looked for only if its whole disc lies inside.
    """
    if extent is None:
        low, high = (points.min(axis=0), points.max(axis=0)) if len(points) else np.zeros((2, 2))
    else:
        low, high = np.reshape(extent, (2, 2)).T
    slack = epsilon / 2 + ROUND_OFF
    reference = lattice.cut(epsilon, high - low + 2 * slack + 8 * lattice.spacing, (low + high) / 2).points
    distances = KDTree(reference).query(points)[0]
    inner = reference[((reference >= low + slack) & (reference <= high - slack)).all(axis=1)]
    missing = inner[KDTree(points).query(inner)[0] > slack]
    return Comparison(distances, np.flatnonzero(distances > slack), missing, len(inner))


def close_pairs(points: Floats, distance: float, key: str) -> Integers:
    """(pair, 2): the points within ``distance`` of each other. An error blames the option ``key``."""
    tree, stride = KDTree(points), len(points) // 200 + 1
    estimate = stride * (tree.query_ball_point(points[::stride], distance, return_length=True) - 1).sum() / 2
    if estimate > MAX_NEIGHBOURS:
        raise InputError(
            f"about {estimate:.2g} pairs of points lie within {distance:.3g} of each other, and the limit "
            f"is {MAX_NEIGHBOURS:,}",
            "make it smaller",
            key=key,
        )
    return np.asarray(tree.query_pairs(distance, output_type="ndarray"))


def heads(points: Floats, misfits: Floats, distance: float) -> Integers:
    """The head that each point merges into. A head's is itself, and the others are its tail.

    In order of misfit, each point that is still free becomes a head and takes the free ones within reach.
    """
    # Misfits equal by symmetry are ranked by position, so that round-off does not choose the head.
    order = np.lexsort(np.round([*points.T, misfits], 8))
    pairs = close_pairs(points[order], distance + ROUND_OFF, "merge")
    owner = list(range(len(points)))
    for block in np.array_split(pairs[np.argsort(pairs[:, 0])], len(pairs) // 100_000 + 1):
        for better, worse in block.tolist():
            if owner[better] == better and owner[worse] == worse:
                owner[worse] = better
    return order[np.array(owner, dtype=np.int64)][np.argsort(order)]
