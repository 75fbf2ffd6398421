"""The terms of the energy that hold no derivative, from the rows' values at the x nodes."""

from collections.abc import Sequence

import numpy as np

from qpmpi.arrays import Complexes, Floats, Integers, complex_product, row_products
from qpmpi.field.solver.grid import Group, Layer
from qpmpi.field.solver.problem import Problem
from qpmpi.field.solver.unknowns import Unknowns
from qpmpi.field.spectral.rounds import Zone
from qpmpi.field.spectral.spectrum import LayerWaves, Savings, Spectrum
from qpmpi.field.spectral.torus import Polynomial, Sampled, Torus
from qpmpi.native.library import LANES


def savings(group: Group) -> Savings:
    """A reversal of x halves the transform, and so does a centre of inversion on the torus."""
    return Savings(1 if any(each.sign < 0 for each in group) else 2, _centre(group) is not None)


def _centre(group: Group) -> Floats | None:
    inversion = -np.eye(len(group[0].matrix))
    return next(
        (each.phases / 2 for each in group if each.sign > 0 and np.array_equal(each.matrix, inversion)), None
    )


def zones_of(layers: Sequence[Layer], rows: Sequence[int], nodes: int) -> list[Zone]:
    """From the middle of the slab outwards, where ever fewer layers reach. Layers have so many ``rows``."""
    zones: list[Zone] = []
    for number, layer in reversed(list(enumerate(layers))):
        if layer.lattice:
            own = range(zones[-1].nodes.stop if zones else 0, min(LANES * layer.batches, nodes))
            modes = sum(each.modes for each in layers[: number + 1])
            zones.append(Zone(own, modes, sum(rows[: number + 1]), layer.lattice))
    return zones


def node_values(unknowns: Unknowns, kind: type = float) -> list[Floats]:
    """Zeros for this rank's rows at the nodes x >= 0: a (node, row) array for each layer."""
    layers = zip(unknowns.layers, unknowns.grid.layers, strict=True)
    return [np.zeros((LANES * layer.batches, len(rows)), kind) for rows, layer in layers]


class NonlinearTerms:
    """The mean of potential(phi) - s phi^2 / 2, for the problem's mean curvature s. Collective."""

    def __init__(self, problem: Problem, unknowns: Unknowns, *, kind: type = float) -> None:
        """The forces are kept in numbers of this ``kind``."""
        grid, comm, model, saved = unknowns.grid, unknowns.comm, problem.model, savings(unknowns.group)
        self._polynomial = Polynomial(model.quadratic - problem.curvature, model.cubic, model.quartic)
        node_weights = grid.basis(0, problem.order).weights
        self.spectrum = Spectrum(_waves(unknowns, saved), saved, comm)
        #: The derivative of the mean over each plane by the field
        self.forces = node_values(unknowns, kind)
        self.zones = zones_of(
            grid.layers, unknowns.totals.sum(axis=1).tolist(), int(np.count_nonzero(node_weights))
        )
        self._torus = Torus(self.zones, saved.sides, comm)
        self._plane_weights = node_weights[self._torus.nodes]
        #: At how many places an evaluation takes the polynomial, on all ranks together
        self.points = saved.sides * sum(saved.points(zone.lattice) * len(zone.nodes) for zone in self.zones)

    def evaluate(self, field: Sampled, *, single: bool) -> Floats:
        """This rank's terms of the mean over the slab. It sets the `forces`.

        The field may be on another grid with the same layers and symmetry, and fewer modes.
        """
        forces = Sampled(self.spectrum, self.forces)
        return self._torus.convolve(self._polynomial, field, forces, single=single) * self._plane_weights

    def linearised(self, change: Sampled, about: Sampled, *, single: bool) -> None:
        """The `forces` become their change, for a change of the field ``about``.

        That has the same grid, and all of the symmetry that saves work here.
        """
        forces = Sampled(self.spectrum, self.forces)
        self._torus.convolve(self._polynomial, change, forces, about, single=single)

    def close(self) -> None:
        """Free the transform's tables and buffers. Another evaluation makes them again."""
        self._torus.close()


def _waves(unknowns: Unknowns, saved: Savings) -> list[LayerWaves]:
    grid, centre, layers, first = unknowns.grid, _centre(unknowns.group), [], 0
    for rows, layer, count in zip(unknowns.layers, grid.layers, grid.own_counts, strict=True):
        own, terms = slice(first, first + count), None
        modes, first = grid.modes[own], first + count
        if len(unknowns.group) > 1 or saved.even:
            # With both sides, an odd row travels with its even one, and has the same factor.
            parities = 2 if saved.sides == 1 else 1
            places, numbers, factors = _in_pairs(unknowns.numbers[own], unknowns.factors[own, :parities])
            modes = modes[places]
            if centre is not None:
                factors = complex_product(factors, np.exp(1j * row_products(modes, centre))[:, None])
            factors[~modes.any(axis=1)] /= 2  # k = 0 is its own conjugate
            terms = (numbers, factors)
        layers.append(LayerWaves(len(rows), rows.evens, LANES * layer.batches, modes, terms))
    return layers


def _in_pairs(numbers: Integers, factors: Complexes) -> tuple[Integers, Integers, Complexes]:
    """The (mode, parity, component) factors that are not zero, two at a time, with their modes and numbers.

    One that has no partner is given its own number again, with the factor zero.
    """
    used = np.nonzero(factors)
    is_first = (np.arange(len(used[0])) - np.searchsorted(used[0], used[0])) % 2 == 0
    pairs = np.cumsum(is_first) - 1
    paired_numbers = np.repeat(numbers[used][is_first, None], 2, axis=1)
    paired_factors = np.zeros(paired_numbers.shape, dtype=complex)
    places = (pairs, np.where(is_first, 0, 1))
    paired_numbers[places], paired_factors[places] = numbers[used], factors[used]
    return used[0][is_first], paired_numbers, paired_factors
