"""A discretisation: which modes there are, how far each reaches in x, and where their products are taken.

The slab is a nest of layers -w <= x <= w. Each mode lives in one layer, as polynomials that vanish at its
ends, so a mode that only the interface needs costs nothing beyond it. The widest layer is the whole slab, and
holds the bulks' waves. The paper's fixed grid is a cube of modes in that one layer.
A rank's `Grid` lists only the modes that it owns; see `ownership`.
"""

import math
from collections.abc import Mapping
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from qpmpi.arrays import Floats, Integers
from qpmpi.crystallography.regions import Box, pack, unpack
from qpmpi.field.solver import ownership
from qpmpi.field.solver.ownership import Group as Group
from qpmpi.field.solver.problem import Problem
from qpmpi.field.solver.sampling import lattice_searches
from qpmpi.field.spectral.lattice import Lattice, exact_lattice, fitted_lattices
from qpmpi.field.spectral.xbasis import XBasis, gauss_half, shared_basis
from qpmpi.native.library import LANES
from qpmpi.parallel.communicator import Communicator

#: Weights are stored in chunks of this many
CHUNK = 4
_WIDEST_INNER_LAYER = 0.7  # of the slab


class Layer(Struct, frozen=True):
    half_width: float
    degree: int
    batches: int  # of eight nodes with x >= 0, counted from the middle of the slab
    modes: int = 0  # that live in it, one of each pair k, -k
    lattice: Lattice | None = None  # for the nodes that lie in it and in no narrower layer that has modes


class Resolution(NamedTuple):
    wave_number: float  # in x; it sets the degrees and the nodes
    padding: float  # no wave aliases that is within so many standard deviations of the modes' spread
    aliasing: float  # what the aliases of strong forces may cost in one layer, for unit area


class Grid(Struct, frozen=True, dict=True):
    dimension: int
    nodes: int  # Gauss nodes across the slab
    layers: tuple[Layer, ...]  # the widest first
    keys: bytes  # this rank's modes in the grains' own basis, packed, layer after layer
    resolution: Resolution | None = None  # None for the paper's cube
    rough_blend: bool = False  # the one that checkpoints of format version 1 hold their unknowns against
    own_counts: tuple[int, ...] = ()  # how many of each layer's modes `keys` has

    @property
    def degree(self) -> int:
        return self.layers[0].degree

    @property
    def count(self) -> int:
        """How many modes all ranks have, one of each pair k, -k."""
        return sum(layer.modes for layer in self.layers)

    @property
    def mode_keys(self) -> Integers:
        return np.frombuffer(self.keys, "<i8")

    @cached_property
    def modes(self) -> Integers:
        """(mode, d)"""
        return unpack(self.mode_keys, self.dimension)

    @cached_property
    def layer_of(self) -> Integers:
        return np.repeat(np.arange(len(self.layers)), self.own_counts)

    def layer_at(self, place: int) -> int:
        """The layer of the mode at this place among those of all ranks."""
        return int(np.searchsorted(np.cumsum([layer.modes for layer in self.layers]), place, "right"))

    @property
    def extents(self) -> Floats:
        """How far in x each mode reaches."""
        return self.extents_of(self.layer_of)

    def extents_of(self, layers: Integers) -> Floats:
        """The half-widths of some layers; infinite for the whole slab."""
        return np.array([math.inf, *(layer.half_width for layer in self.layers[1:])])[layers]

    def basis(self, layer: int, order: int) -> XBasis:
        own = self.layers[layer]
        return shared_basis(own.degree, order, own.half_width, 0 if layer else self.nodes)

    @property
    def outline(self) -> "Grid":
        """The grid without its modes, which is the same on all ranks."""
        return replace(self, keys=b"", own_counts=())

    def listing(self, keys: Integers, layer_of: Integers) -> "Grid":
        """With any share of the modes, which live in these layers. To be solved on, it must be `dealt`."""
        order, own_counts = (
            np.argsort(layer_of.astype(np.uint8), kind="stable"),
            np.bincount(layer_of, minlength=len(self.layers)),
        )
        return replace(self, keys=keys[order].astype("<i8").tobytes(), own_counts=tuple(own_counts.tolist()))

    def holding(self, symmetry: Group, keys: Integers, layer_of: Integers) -> "Grid":
        """The grid of the rank that owns these modes."""
        order = ownership.in_order(symmetry, keys)
        return self.listing(keys[order], layer_of[order])

    def dealt(self, symmetry: Group, keys: Integers, layer_of: Integers, comm: Communicator) -> "Grid":
        """This rank's grid, from the modes and their layers in any shares. Collective."""
        route = ownership.to_owners(symmetry, keys, comm)
        return self.holding(symmetry, route.deliver(keys), route.deliver(layer_of))

    def subgroup(self, group: Group) -> Group:
        """The operations that map these modes onto themselves. Only the cube can lack some."""
        return group if self.resolution else cube_group(group)


def cube_group(group: Group) -> Group:
    return tuple(each for each in group if (np.abs(each.matrix).sum(axis=0) <= 1).all())


def cube(problem: Problem, degree: int, half_side: int, comm: Communicator) -> Grid:
    """max |k_i| <= half_side, with nodes and points on which the energy is exact. Collective."""
    dimension, nodes = problem.bicrystal.dimension, 2 * degree + 1
    keys = pack(Box((half_side,) * dimension).share(comm.rank, comm.size))
    batches = math.ceil((max(nodes, degree + 2 * problem.order + 1) + 1) // 2 / LANES)
    count = ((2 * half_side + 1) ** dimension + 1) // 2
    layer = Layer(problem.half_width, degree, batches, count, exact_lattice(dimension, half_side))
    return Grid(dimension, nodes, (layer,), b"").dealt(
        problem.bicrystal.group, keys, np.zeros_like(keys), comm
    )


@lru_cache(maxsize=64)
def empty_layers(half_width: float, order: int, wave_number: float) -> tuple[Layer, ...]:
    """The layers for a wave number in x. Each inner one ends on the first node beyond its batches."""
    degree = int(wave_number * half_width + 8) | 1  # an odd degree fills both parities
    # Only products of the weakest waves alias, so a few more nodes than functions suffice.
    batches = math.ceil(max(1.2 * degree, degree + 2 * order + 1) / (2 * LANES))
    nodes = gauss_half(2 * LANES * batches)[0] * half_width
    inner, count = [], 1
    while count < batches and (width := float(nodes[LANES * count])) < _WIDEST_INNER_LAYER * half_width:
        chunks = max(2, round((wave_number * width + 2) / (2 * CHUNK)))
        inner.append(Layer(width, 2 * CHUNK * chunks - 1, count))
        count = math.ceil(1.45 * count)
    return (Layer(half_width, degree, batches), *reversed(inner))


def layers_for(layers: tuple[Layer, ...], extents: Floats) -> Integers:
    """The narrowest layers that reach about so far."""
    reaches = 1.15 * np.array([layer.half_width for layer in layers[1:]])
    return np.asarray((reaches >= extents[:, None]).sum(axis=1))


def layered(
    problem: Problem,
    resolution: Resolution,
    keys: Integers,
    extents: Floats,
    comm: Communicator,
    *,
    is_solved_on: bool = True,
    known: Mapping[int, Lattice] | None = None,
) -> Grid:
    """The grid for the modes that each rank owns, which reach so far in x. Zero spans the slab. Collective.

    ``known`` has lattices for the widest so many modes, which need no search.
    """
    layers = empty_layers(problem.half_width, problem.order, resolution.wave_number)
    layers, resolution = comm.broadcast((layers, resolution))  # unlike processors differ in their round-off
    grid = Grid(problem.bicrystal.dimension, 2 * LANES * layers[0].batches, layers, b"", resolution)
    grid = grid.holding(problem.bicrystal.group, keys, layers_for(layers, extents))
    counts = comm.sum_integers(grid.own_counts).tolist()
    lattices = {
        number: (known or {}).get(sum(counts[: number + 1])) for number, count in enumerate(counts) if count
    }
    # The dearest come first.
    allowed = {
        number: resolution.aliasing / (2 * layers[number].half_width)
        for number in reversed(lattices)
        if lattices[number] is None
    }
    searches = lattice_searches(
        problem, grid.modes, grid.layer_of, allowed, resolution.padding, comm, is_solved_on=is_solved_on
    )
    lattices |= zip(allowed, fitted_lattices(searches, comm), strict=True)
    filled = (replace(layer, modes=counts[n], lattice=lattices.get(n)) for n, layer in enumerate(layers))
    return replace(grid, layers=tuple(filled))
