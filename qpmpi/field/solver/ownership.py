"""Which rank holds which modes, and in which order.

A hash of its leader gives each orbit of the bicrystal's symmetry a *position*, and the ranks own equal
ranges of positions. So a mode has one owner on every grid and with any part of that symmetry, and its whole
orbit is there too. Modes in the order of their positions, rank after rank, are in the same order on any
number of ranks. The mode zero has the position zero.
"""

import numpy as np

from qpmpi.arrays import Floats, Integers
from qpmpi.crystallography.regions import pack, unpack
from qpmpi.crystallography.symmetry import Operation
from qpmpi.parallel.communicator import Communicator
from qpmpi.parallel.fetch import Route

Group = tuple[Operation, ...]

# 2^64 over the golden ratio. Its multiples spread a regular set of keys more evenly than chance would.
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_HALF = np.uint64(32)


def images(group: Group, keys: Integers) -> Integers:
    """(operation, mode): the keys of the modes' images, one of each pair k, -k."""
    if len(group) == 1:
        return np.abs(keys)[None]
    modes = unpack(keys, len(group[0].matrix))
    return np.abs(np.array([pack(operation.matrix.T) for operation in group]) @ modes.T)


def leaders(group: Group, keys: Integers) -> Integers:
    """The key of the mode that stands for each one's orbit."""
    return np.asarray(images(group, keys).max(axis=0))


def positions(symmetry: Group, keys: Integers) -> Integers:
    """For the bicrystal's whole ``symmetry``, whatever part of it is in use."""
    return leaders(symmetry, keys).astype(np.uint64) * _GOLDEN


def in_order(symmetry: Group, keys: Integers) -> Integers:
    """The permutation that sorts modes by their positions, and each orbit by its keys."""
    own = positions(symmetry, keys)
    return np.argsort(own) if len(symmetry) == 1 else np.lexsort((np.abs(keys), own))


def to_owners(symmetry: Group, keys: Integers, comm: Communicator) -> Route:
    """The way for these modes to the ranks that own them. Collective."""
    ranks = (positions(symmetry, keys) >> _HALF) * np.uint64(comm.size) >> _HALF
    return Route(comm, ranks.astype(np.int64))


def distinct(keys: Integers) -> Integers:
    """As `np.unique`, which is several times slower on integers."""
    keys = np.sort(keys)
    return keys[np.append(True, keys[1:] != keys[:-1])[: len(keys)]]


def furthest(keys: Integers, extents: Floats) -> tuple[Integers, Floats]:
    """Each key once, with the greatest of its extents."""
    order = np.argsort(keys)
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    return keys[order[starts]], np.maximum.reduceat(extents[order], starts)


def closed(
    symmetry: Group, group: Group, keys: Integers, extents: Floats, comm: Communicator
) -> tuple[Integers, Floats]:
    """This rank's share of all ranks' modes and of their images under a ``group``, with their extents.

    Each is there once, with the greatest of the extents in its orbit. Collective.
    """
    keys, extents = furthest(leaders(group, keys), extents)
    if comm.size > 1:
        route = to_owners(symmetry, keys, comm)
        keys, extents = furthest(route.deliver(keys), route.deliver(extents))
    if len(group) == 1:
        return keys, extents
    return furthest(images(group, keys).ravel(), np.tile(extents, len(group)))
