"""A discretisation: which modes there are, how far each reaches in x, and where their products are taken.

The slab is a nest of layers -w <= x <= w. Each mode lives in one layer, as polynomials that vanish at its
ends, so a mode that only the interface needs costs nothing beyond it. The widest layer is the whole slab, and
holds the bulks' waves. The paper's fixed grid is a cube of modes in that one layer.
"""

import math
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from qpmpi.arrays import Floats, Integers
from qpmpi.crystallography.regions import Box, pack, unpack
from qpmpi.crystallography.symmetry import Operation
from qpmpi.field.solver.problem import Problem
from qpmpi.field.solver.sampling import sampling
from qpmpi.field.spectral.lattice import Lattice, exact_lattice
from qpmpi.field.spectral.xbasis import XBasis, gauss_half, shared_basis
from qpmpi.native.library import LANES
from qpmpi.parallel.communicator import Communicator

Group = tuple[Operation, ...]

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
    keys: bytes  # the modes in the grains' own basis, packed, layer after layer; zero is the first
    resolution: Resolution | None = None  # None for the paper's cube
    rough_blend: bool = False  # the one that checkpoints of format version 1 hold their unknowns against

    @property
    def degree(self) -> int:
        return self.layers[0].degree

    @property
    def count(self) -> int:
        """How many modes it has, one of each pair k, -k."""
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
        return np.repeat(np.arange(len(self.layers)), [layer.modes for layer in self.layers])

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

    def subgroup(self, group: Group) -> Group:
        """The operations that map these modes onto themselves. Only the cube can lack some."""
        return group if self.resolution else cube_group(group)


def cube_group(group: Group) -> Group:
    return tuple(each for each in group if (np.abs(each.matrix).sum(axis=0) <= 1).all())


def cube(problem: Problem, degree: int, half_side: int) -> Grid:
    """max |k_i| <= half_side, with nodes and points on which the energy is exact."""
    dimension, nodes = problem.bicrystal.dimension, 2 * degree + 1
    keys = np.sort(pack(Box((half_side,) * dimension).points()))
    batches = math.ceil((max(nodes, degree + 2 * problem.order + 1) + 1) // 2 / LANES)
    layer = Layer(problem.half_width, degree, batches, len(keys), exact_lattice(dimension, half_side))
    return Grid(dimension, nodes, (layer,), keys.astype("<i8").tobytes())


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


def closed(group: Group, modes: Integers, extents: Floats) -> tuple[Integers, Floats]:
    """The keys of these modes and of all their images, each once, with the greatest of its extents."""
    images = np.abs(np.column_stack([pack(operation.matrix.T) for operation in group]).T @ modes.T)
    # One mode of each orbit is enough to sort.
    order = np.argsort(-extents, kind="stable")
    chosen = order[np.unique(images.max(axis=0)[order], return_index=True)[1]]
    keys, first = np.unique(images[:, chosen], return_index=True)
    return keys, extents[chosen][first % len(chosen)]


def layered(
    problem: Problem,
    resolution: Resolution,
    keys: Integers,
    extents: Floats,
    comm: Communicator,
    *,
    is_solved_on: bool = True,
) -> Grid:
    """The grid for modes that reach so far in x. The ``keys`` rise from zero, which spans the slab.
    Collective.

    Processors differ in their round-off, so each choice is made on one rank for all.
    """
    layers = empty_layers(problem.half_width, problem.order, resolution.wave_number)
    layers, resolution, keys, layer_of = comm.broadcast(
        (layers, resolution, keys, layers_for(layers, extents))
    )
    keys, counts = keys[np.argsort(layer_of, kind="stable")], np.bincount(layer_of, minlength=len(layers))
    modes, ends, lattices = unpack(keys, problem.bicrystal.dimension), np.cumsum(counts), {}
    # The dearest come first, and are dealt to and fro.
    for turn, number in enumerate(np.flatnonzero(counts)[::-1].tolist()):
        if comm.rank == min(turn % (2 * comm.size), (-1 - turn) % (2 * comm.size)):
            allowed = resolution.aliasing / (2 * layers[number].half_width)
            lattices[number] = sampling(
                problem, modes[: ends[number]], resolution.padding, allowed, is_solved_on=is_solved_on
            )
    lattices = {number: lattice for part in comm.gather(lattices) for number, lattice in part.items()}
    filled = tuple(
        replace(layer, modes=int(counts[number]), lattice=lattices.get(number))
        for number, layer in enumerate(layers)
    )
    return Grid(
        modes.shape[1], 2 * LANES * layers[0].batches, filled, keys.astype("<i8").tobytes(), resolution
    )
