"""How the ranks' rows make the waves of a plane x = constant.

A plane's *numbers* are the values of the rows there. Where both signs of x are transformed, the even and the
odd row of a component are added or subtracted first, so that half as many numbers travel.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qpmpi.arrays import Complexes, Flags, Floats, Integers, complex_product
from qpmpi.field.spectral.lattice import LEAST_POINTS, Lattice
from qpmpi.native.library import address
from qpmpi.parallel.communicator import Communicator

# As in native/torus.c
_TERM = np.dtype([("factors", complex, 2), ("numbers", np.uint32, 2), ("frequency", np.uint64)])


class Savings(NamedTuple):
    """What lets symmetry halve the work, twice."""

    sides: int  # 2 for both signs of x; 1 if symmetry makes them alike
    even: bool  # whether theta and -theta have the same value, so that half of the points suffice

    def points(self, lattice: Lattice) -> int:
        """How many are transformed. A small lattice of an earlier release is gone round several times."""
        return math.lcm(self.distinct_points(lattice), LEAST_POINTS // 2)

    def distinct_points(self, lattice: Lattice) -> int:
        return lattice.points // 2 if self.even else lattice.points


@dataclass(frozen=True, eq=False)
class LayerWaves:
    """This rank's part of one layer: the sum of factor * number * exp(i mode . theta), and its conjugate.

    Without ``terms`` there is no symmetry. Each mode then has two numbers, sqrt(2) times its real and its
    imaginary part, but for the mean, which is the first mode of rank 0 and has one.
    """

    rows: int
    evens: int
    nodes: int  # that it reaches
    modes: Integers  # (wave, d)
    terms: tuple[Integers, Complexes] | None  # (wave, 2): the numbers and their factors


class Spectrum:
    """The layers of all ranks. Waves are in the order of the layers, and within each in that of the ranks."""

    def __init__(self, layers: Sequence[LayerWaves], savings: Savings, comm: Communicator) -> None:
        """Collective."""
        self.layers, self.savings, self._comm = layers, savings, comm
        counts = [(each.rows if savings.sides == 1 else each.evens, len(each.modes)) for each in layers]
        ends = comm.stacked([(0, 0), *counts]).cumsum(axis=1)
        # (rank, layer + 1): where each layer's numbers and waves begin
        self._numbers, self._waves = np.ascontiguousarray(ends[..., 0]), ends[..., 1]
        if savings.sides == 2 and any(each.rows != 2 * each.evens for each in layers):
            raise ValueError("every even row needs an odd one, unless symmetry reverses x")
        self._capacities = self._numbers.max(axis=0).tolist()
        self._reaches = np.sum([np.arange(layers[0].nodes) < each.nodes for each in layers], axis=0).tolist()
        self._shapes = [(each.nodes, each.rows) for each in layers]

    def reach(self, node: int) -> int:
        """How many layers hold a node."""
        return int(self._reaches[node])

    def capacity(self, node: int) -> int:
        """The most numbers that a rank has for a plane at this node."""
        return max(1, int(self._capacities[self.reach(node)]))

    def locations(self, values: Sequence[Floats]) -> Integers:
        """The (node, row) arrays of the layers, as the kernels take them."""
        if [part.shape for part in values] != self._shapes:
            raise ValueError("the values do not fit the layers")
        pairs, is_folded = zip(self.layers, values, strict=True), self.savings.sides == 2
        return np.array([(each.rows, each.evens, is_folded, address(part)) for each, part in pairs], np.int64)

    def on(self, lattice: Lattice, node: int, takers: Flags) -> "Table":
        """For the planes of a lattice from a node outwards, on the ranks that take any. Collective."""
        count = self.reach(node)
        own = np.concatenate([self._entries(each, lattice) for each in self.layers[:count]])
        counts = self._waves[:, count]
        starts = np.ascontiguousarray(self._waves + (np.cumsum(counts) - counts)[:, None])
        entries = self._comm.joined(own, counts, takers)
        is_plain = self.layers[0].terms is None
        sizes = (self._comm.size, len(self.layers), address(self._numbers), address(starts), is_plain)
        return Table(np.array([*sizes, address(entries)], dtype=np.int64), (self._numbers, starts, entries))

    def _entries(self, layer: LayerWaves, lattice: Lattice) -> Any:
        savings = self.savings
        distinct, points = savings.distinct_points(lattice), savings.points(lattice)
        whole = layer.modes @ np.array(lattice.generator, dtype=np.int64)
        frequencies = whole % distinct * (points // distinct)
        is_conjugated = 2 * frequencies > points
        frequencies = np.where(is_conjugated, points - frequencies, frequencies)
        if layer.terms is None:
            return (2 * frequencies + is_conjugated).astype(np.uint32)
        numbers, factors = layer.terms
        if savings.even:
            # The points lie half a step off the origin, and every second one is left to its mirror image.
            half_step = np.exp(1j * (np.pi / lattice.points * (whole % (2 * lattice.points))))
            factors = complex_product(factors, half_step[:, None])
        entries = np.empty(len(whole), dtype=_TERM)
        entries["factors"] = np.where(is_conjugated[:, None], factors.conj(), factors)
        entries["numbers"], entries["frequency"] = numbers, frequencies
        return entries


class Table(NamedTuple):
    header: Integers  # a `spectrum` of native/torus.c
    arrays: tuple[Any, ...]  # that it points to
