"""Rank-1 lattices: the points 2 pi j z / N of the torus, on which the mode k is the frequency k . z.

The mean of a product over such a lattice is wrong only by the waves h with h . z = 0 modulo N. So a lattice
suits a set of modes if no strong product of them is such a wave, and it can have far fewer points than a box.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from msgspec import Struct

from qpmpi.arrays import Flags, Floats, Integers
from qpmpi.crystallography.integer import inverse, reduction
from qpmpi.crystallography.regions import ball_volume
from qpmpi.native.library import address, kernels
from qpmpi.parallel.fetch import scrambled

# By dimension: how many waves an ellipsoid may hold for each point of the best lattices that the search
# finds.
_PACKING = (1.0, 2.0, 3.5, 5.5, 8.0, 11.0, 14.0, 16.0, 18.0)
_WEIGHED_RADIUS = 1.1  # of that ellipsoid: waves out to here count in a lattice's score
_TRIALS = 16  # lattices of one size
_GROWTH = 1.12  # of the size, from one attempt to the next
_COSETS = ((1 << 21, 8), (1 << 15, 4), (1 << 12, 2), (0, 1))  # from so many points on, so many cosets


class Lattice(Struct, frozen=True):
    points: int  # N
    generator: tuple[int, ...]  # z

    @property
    def cosets(self) -> int:
        """Into how many parts its transform falls, which ranks can take side by side."""
        return next(count for least, count in _COSETS if self.points >= least)


def transform_size(least: float) -> int:
    """The first number of points from ``least`` on that the kernel takes, in every coset and symmetry."""
    unit = 16 << max(0, math.ceil(math.log2(max(least, 1) / 256)))
    return next(
        unit * count for count in (1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 14, 15, 16) if unit * count >= least
    )


def exact_lattice(dimension: int, half_side: int) -> Lattice:
    """The mean of a quartic in the modes max |k_i| <= half_side is exact on it."""
    side = 4 * half_side + 1
    return Lattice(transform_size(side**dimension), tuple(side**axis for axis in range(dimension)))


def points_needed(spread: Floats) -> float:
    """About the size of the least lattice on which no wave with h . inverse(spread) . h < 1 aliases."""
    return ball_volume(len(spread)) * math.sqrt(np.linalg.det(spread)) / _PACKING[len(spread)]


@dataclass(frozen=True, eq=False)
class Hazards:
    """The strongest forces that the field will exert, and what it costs if one falls on the wrong mode."""

    forces: Integers  # (force, d), both of each pair k, -k
    strengths: Floats
    modes: Integers  # (mode, d)
    traits: Floats  # (mode, 3): a foreign force f costs f (traits[0] f + traits[1]), and traits[2] is its own
    soft: Flags  # (mode,): those that need a frequency to themselves

    def cost(self, lattice: Lattice, table: Floats, enough: float = math.inf) -> float:
        generator, cost = np.array(lattice.generator, dtype=np.int64), np.zeros(1)
        kernels().alias_cost(
            *(len(generator), lattice.points, address(generator)),
            *(len(self.forces), address(self.forces), address(self.strengths)),
            *(len(self.modes), address(self.modes), address(self.traits), address(self.soft)),
            *(enough, address(table), address(cost)),
        )
        return float(cost[0])


def fitted_lattice(spread: Floats, least: float, hazards: Hazards, allowed: float) -> Lattice:
    """A small lattice on which the ``hazards`` cost no more than is ``allowed``.

    The weaker products are many, and are only known to lie mostly where h . inverse(spread) . h < 1.
    """
    least = max(least, points_needed(spread))
    attempt = 0
    while True:
        points = transform_size(least * _GROWTH**attempt)
        table = np.zeros(points)
        for lattice in _good_lattices(spread, points, attempt):
            if hazards.cost(lattice, table, allowed) <= allowed:
                return lattice
        attempt += 1


def _good_lattices(spread: Floats, points: int, seed: int) -> Iterator[Lattice]:
    """Each component of z in turn is the best of all its values; the last takes a few of its best."""
    dimension = len(spread)
    if dimension < 2:
        yield Lattice(points, (1,) * dimension)
        return
    growth = _WEIGHED_RADIUS * (points / points_needed(spread)) ** (1 / dimension)
    root = np.linalg.inv(np.linalg.cholesky(spread)) / growth
    change = reduction(root)  # the ellipsoid is longest along the first of these axes
    triangle, to_axes = np.linalg.cholesky((root @ change).T @ (root @ change)).T, inverse(change)
    weights, scores = np.empty((2, points), np.int32)
    generator = np.ones(dimension, np.int64)
    draws = scrambled(16 * seed + np.arange(dimension)).tolist()
    for axis in range(1, dimension):
        part = np.ascontiguousarray(triangle[: axis + 1, : axis + 1])
        kernels().alias_scores(
            axis + 1, address(part), points, address(generator), address(weights), address(scores)
        )
        best = np.flatnonzero(scores == scores.min())
        generator[axis] = best[draws[axis] % len(best)]
    count = min(_TRIALS, points - 1)
    few = np.flatnonzero(scores <= np.partition(scores, count)[count])
    for generator[-1] in few[np.argsort(scores[few], kind="stable")][:count]:
        yield Lattice(points, tuple((generator @ to_axes % points).tolist()))
