"""How the ranks share the torus: a grid of ranks over its first axes, and the lines that each has."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from qpmpi.arrays import Integers
from qpmpi.geometry.regions import Region


def rank_grid(planes: Sequence[int], ranks: int) -> tuple[int, ...]:
    """How many ranks split each of the first axes: slabs if there are planes enough, and otherwise pencils.

    The last axis is never split. The product is the largest usable count that is at most ``ranks``.
    """
    if ranks <= planes[0]:
        return (ranks,)

    def load(grid: tuple[int, ...]) -> float:
        # Each split axis costs an exchange, which is worth about a fifth of the work.
        share = math.prod(-(-size // split) / size for size, split in zip(planes, grid, strict=False))
        return share * (1 + 0.2 * len(grid))

    usable = min(ranks, math.prod(planes[:-1]))
    while not (grids := list(_factorisations(usable, planes[:-1]))):
        usable -= 1
    return min(grids, key=load)


def _factorisations(count: int, limits: Sequence[int]) -> Iterator[tuple[int, ...]]:
    if count <= limits[0]:
        yield (count,)
    if len(limits) > 1:
        for first in range(1, min(limits[0], count - 1) + 1):
            if count % first == 0:
                yield from ((first, *rest) for rest in _factorisations(count // first, limits[1:]))


def deal(region: Region, suffixes: Integers, ranks: int) -> tuple[Integers, Integers]:
    """The rank of each suffix and its place there, such that the ranks get equally many modes.

    The longest lines are dealt first, to and fro. The zero suffix goes to rank 0, and with it the mode k = 0.
    """
    lengths = region.lines(suffixes)[1]
    order = np.lexsort((-lengths, suffixes.any(axis=1)))
    place, seat = np.divmod(np.argsort(order), ranks)
    return np.where(place % 2, ranks - 1 - seat, seat), place
