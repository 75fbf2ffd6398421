"""The rotational symmetry that two crystals admit in their interface, and how nearly a point set has it."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from qpmpi.arrays import Floats
from qpmpi.crystallography.crystal import Crystal
from qpmpi.crystallography.integer import split_relations
from qpmpi.crystallography.rotations import X, about


def _turned(vectors: Floats, order: int) -> Floats:
    return vectors @ about(X, 360 / order)[1:, 1:].T


def admitted_order(left: Crystal, right: Crystal) -> int:
    """The largest n for which a turn by 360 / n maps the module of in-plane wave vectors onto itself.

    The cyclotomic integers Z[exp(2 pi i / n)] then act on the module, so Euler's phi(n) divides its rank.
    That is necessary and not enough: a twist of 36 degrees has rank 4 = phi(10), but lacks the tenth roots.
    """
    waves = np.hstack([np.linalg.inv(crystal.primitive_cell()).T[1:] for crystal in (left, right)])
    waves /= np.abs(waves).max()
    basis = waves @ split_relations(waves)[1]

    def holds(vector: Floats) -> bool:
        relations, _ = split_relations(np.column_stack([basis, vector]))
        return np.abs(relations[-1]).tolist() == [1]

    # The rank is at most 6, and phi(n) is larger for every n above 18.
    for order in range(18, 2, -1):
        totient = sum(math.gcd(k, order) == 1 for k in range(order))
        if basis.shape[1] % totient == 0 and all(map(holds, _turned(basis.T, order))):
            return order
    return 2


def displacement(points: Floats, order: int, radius: float, centre: Sequence[float] = (0, 0)) -> float | None:
    """The furthest that a turn by 360 / order takes a point within ``radius`` from every point of the set.

    The set must reach a little beyond the radius. None if no point but the centre lies within it.
    """
    moved = points - np.asarray(centre)
    lengths = np.linalg.norm(moved, axis=1)
    inner = moved[(lengths <= radius) & (lengths > 1e-9)]
    return float(KDTree(moved).query(_turned(inner, order))[0].max()) if len(inner) else None
