"""Rank-1 lattices: the points 2 pi j z / N of the torus, on which the mode k is the frequency k . z.

The mean of a product over such a lattice is wrong only by the waves h with h . z = 0 modulo N. So a lattice
suits a set of modes if no strong product of them is such a wave, and it can have far fewer points than a box.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from msgspec import Struct

from qpmpi.arrays import Floats, Integers
from qpmpi.crystallography.integer import inverse, reduction
from qpmpi.crystallography.regions import ball_volume
from qpmpi.native.library import address, kernels
from qpmpi.parallel.communicator import Communicator
from qpmpi.parallel.fetch import scrambled

#: The transform takes multiples of this many points, and up to the most
LEAST_POINTS, MOST_POINTS = 256, 1 << 30

# By dimension: how many waves an ellipsoid may hold for each point of the best lattices that the search
# finds.
_PACKING = (1.0, 2.0, 3.5, 5.5, 8.0, 11.0, 14.0, 16.0, 18.0)
_WEIGHED_RADIUS = 1.1  # of that ellipsoid: waves out to here count in a lattice's score
_TRIALS = 8  # lattices of one attempt
_GROWTH = 1.06  # of the size, from one attempt to the next
_WINDOW = 1 << 12  # values of each component of z that an attempt scores
_ATTEMPTS_AT_ONCE = 12  # of one search, where there are ranks to spare
_WHOLE_COST = 1 << 30  # the units in what a lattice may cost, as in native/lattice.c


class Lattice(Struct, frozen=True):
    points: int  # N
    generator: tuple[int, ...]  # z


def transform_size(least: float) -> int:
    """The first number of points from ``least`` on that the kernel takes, with any symmetry."""
    unit = LEAST_POINTS << max(0, math.ceil(math.log2(max(least, 1) / (16 * LEAST_POINTS))))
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
class AliasCosts:
    """The strongest forces that the field will exert, and what it costs if one falls on the wrong mode."""

    forces: Integers  # (force, d), both of each pair k, -k
    strengths: Floats
    modes: Integers  # (mode, d)
    traits: Floats  # (mode, 3): a foreign force f costs f (traits[0] f + traits[1]), and traits[2] is its own
    allowed: float

    def cost(self, lattice: Lattice) -> int:
        """In units of which `_WHOLE_COST` are allowed, so that the ranks' costs add up exactly."""
        generator, cost = np.array(lattice.generator, dtype=np.int64), np.zeros(1, dtype=np.int64)
        kernels().alias_cost(
            *(len(generator), lattice.points, address(generator)),
            *(len(self.forces), address(self.forces), address(self.strengths)),
            *(len(self.modes), address(self.modes), address(self.traits)),
            *(self.allowed, address(cost)),
        )
        return int(cost[0])


@dataclass(frozen=True, eq=False)
class LatticeSearch:
    """For a small lattice, of at ``least`` so many points, on which the aliases cost no more than is allowed.

    The weaker products are many, and are only known to lie mostly where h . inverse(spread) . h < 1.
    """

    spread: Floats
    least: float
    own: AliasCosts  # to this rank's modes
    worst: AliasCosts  # to the few modes of all ranks that have most to lose
    soft: Integers  # (mode, d): those of all ranks that need a frequency to themselves

    def candidates(self, attempt: int) -> list[Lattice]:
        """The lattices of one attempt that this rank alone cannot rule out, the most promising first."""
        points = transform_size(max(self.least, self._needed) * _GROWTH**attempt)
        costs = {
            lattice: self.worst.cost(lattice)
            for lattice in self._good_lattices(points, attempt)
            if self._parts_the_soft(lattice)
        }
        return sorted(
            (lattice for lattice, cost in costs.items() if cost <= _WHOLE_COST), key=costs.__getitem__
        )

    @cached_property
    def _needed(self) -> float:
        return points_needed(self.spread)

    @cached_property
    def _axes(self) -> tuple[Floats, Integers]:
        """The ellipsoid's triangle in axes along the first of which it is longest, and the change to them."""
        root = np.linalg.inv(np.linalg.cholesky(self.spread))
        change = reduction(root)
        return np.linalg.cholesky((root @ change).T @ (root @ change)).T, inverse(change)

    def _good_lattices(self, points: int, seed: int) -> Iterator[Lattice]:
        """Each component of z in turn is the best in a window of values; the last takes a few of its best."""
        dimension = len(self.spread)
        if dimension < 2:
            yield Lattice(points, (1,) * dimension)
            return
        triangle, to_axes = self._axes
        triangle = triangle / (_WEIGHED_RADIUS * (points / self._needed) ** (1 / dimension))
        scores, generator = np.empty(min(points, _WINDOW), np.int32), np.ones(dimension, np.int64)
        draws = scrambled(16 * seed + np.arange(2 * dimension)).tolist()
        for axis in range(1, dimension):
            part = np.ascontiguousarray(triangle[: axis + 1, : axis + 1])
            first = draws[dimension + axis] % (points - len(scores) + 1)
            kernels().alias_scores(
                axis + 1, address(part), points, address(generator), first, len(scores), address(scores)
            )
            best = np.flatnonzero(scores == scores.min())
            generator[axis] = first + best[draws[axis] % len(best)]
        few = np.flatnonzero(scores <= np.partition(scores, _TRIALS)[_TRIALS])
        for generator[-1] in first + few[np.argsort(scores[few], kind="stable")][:_TRIALS]:
            yield Lattice(points, tuple((generator @ to_axes % points).tolist()))

    def _parts_the_soft(self, lattice: Lattice) -> bool:
        generator, shared = np.array(lattice.generator, dtype=np.int64), np.zeros(1, dtype=np.int64)
        kernels().share_a_frequency(
            len(generator),
            lattice.points,
            address(generator),
            len(self.soft),
            address(self.soft),
            address(shared),
        )
        return not shared[0]


def fitted_lattices(searches: Sequence[LatticeSearch], comm: Communicator) -> list[Lattice]:
    """For each search, the first candidate of its attempts that passes on all modes. Collective.

    Ranks make different attempts at once, later ones too, but the attempts are judged in their order.
    """
    found: dict[int, Lattice] = {}
    attempts = [0] * len(searches)
    while unfinished := [number for number in range(len(searches)) if number not in found]:
        turns = []
        for number in (unfinished * _ATTEMPTS_AT_ONCE)[: max(comm.size, len(unfinished))]:
            turns.append((number, attempts[number]))
            attempts[number] += 1
        mine = {turn: searches[turn[0]].candidates(turn[1]) for turn in turns[comm.rank :: comm.size]}
        made = {turn: lattices for part in comm.gather(mine) for turn, lattices in part.items()}
        queues: dict[int, list[Lattice]] = {number: [] for number in unfinished}
        for turn in turns:
            queues[turn[0]] += made[turn]
        while heads := {
            number: queue.pop(0) for number, queue in queues.items() if queue and number not in found
        }:
            costs = comm.sum_integers([searches[number].own.cost(head) for number, head in heads.items()])
            found |= {
                number: heads[number]
                for number, cost in zip(heads, costs, strict=True)
                if cost <= _WHOLE_COST
            }
    return [found[number] for number in range(len(searches))]
