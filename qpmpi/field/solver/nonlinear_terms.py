"""The terms of the energy that hold no derivative, from the rows' values at the x nodes."""

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.field.solver.grid import Grid, Group
from qpmpi.field.solver.problem import Problem
from qpmpi.field.solver.unknowns import Unknowns
from qpmpi.field.spectral.torus import TERM, Polynomial, RowsToModes, Torus, Zone
from qpmpi.native.library import LANES


def savings(group: Group) -> tuple[Floats | None, bool]:
    """What lets symmetry halve the work, twice: a centre of inversion on the torus, and a reversal of x."""
    inversion = -np.eye(len(group[0].matrix))
    centres = [each.phases / 2 for each in group if each.sign > 0 and np.array_equal(each.matrix, inversion)]
    return (centres[0] if centres else None), any(each.sign < 0 for each in group)


def zones_of(grid: Grid, row_ends: list[int]) -> list[Zone]:
    """From the middle of the slab outwards, where ever fewer layers reach."""
    zones: list[Zone] = []
    mode_ends = np.cumsum([layer.modes for layer in grid.layers]).tolist()
    for layer, modes, rows in reversed(list(zip(grid.layers, mode_ends, row_ends, strict=True))):
        if layer.lattice:
            first = zones[-1].batches.stop if zones else 0
            zones.append(Zone(range(first, layer.batches), modes, rows, layer.lattice))
    return zones


class NodeValues:
    """This rank's rows at the nodes x >= 0 that their layers hold: one array, and a view for each layer."""

    def __init__(self, unknowns: Unknowns) -> None:
        shapes = [
            (len(rows), LANES * layer.batches)
            for rows, layer in zip(unknowns.layers, unknowns.grid.layers, strict=True)
        ]
        ends = np.cumsum([0, *(rows * nodes for rows, nodes in shapes)])
        self.flat = np.zeros(ends[-1])
        self.layers = [self.flat[ends[i] : ends[i + 1]].reshape(shape) for i, shape in enumerate(shapes)]

    def offsets(self) -> Floats:
        """Where each row begins."""
        lengths = np.repeat([part.shape[1] for part in self.layers], [len(part) for part in self.layers])
        return np.cumsum(lengths) - lengths


class NonlinearTerms:
    """The mean of potential(phi) - s phi^2 / 2, for the problem's mean curvature s. Collective."""

    def __init__(self, problem: Problem, unknowns: Unknowns) -> None:
        grid, comm, model = unknowns.grid, unknowns.comm, problem.model
        self._polynomial = Polynomial(model.quadratic - problem.curvature, model.cubic, model.quartic)
        self._node_weights = grid.basis(0, problem.order).weights
        #: The field, and the derivative by it of the mean over each plane
        self.values, self.forces = NodeValues(unknowns), NodeValues(unknowns)

        centre, reversible = savings(unknowns.group)
        modes, parity, _ = used = np.nonzero(unknowns.factors)
        terms = np.zeros(len(modes), dtype=TERM)
        turns = np.ones(len(grid.modes)) if centre is None else np.exp(1j * (grid.modes @ centre))
        turns[0] /= 2  # k = 0 is its own conjugate
        terms["factor"], terms["odd"] = unknowns.factors[used] * turns[modes], parity
        terms["row"], terms["owner"] = np.divmod(unknowns.numbers[used], comm.size)
        starts = np.searchsorted(modes, np.arange(len(grid.modes) + 1))
        field = RowsToModes(grid.modes, starts, terms, sides=1 if reversible else 2, even=centre is not None)
        zones = zones_of(grid, unknowns.ends)
        self._torus = Torus(field, zones, self.values.offsets(), comm)
        #: At how many places an evaluation takes the polynomial, on all ranks together
        self.points = (
            sum(zone.lattice.points * len(zone.batches) for zone in zones)
            * LANES
            * field.sides
            // (1 + field.even)
        )

    def evaluate(self, *, single: bool) -> float:
        """This rank's part of the mean over the slab, for the present `values`. It sets the `forces`."""
        means = self._torus.convolve(self._polynomial, self.values.flat, self.forces.flat, single=single)
        return float(means @ self._node_weights)

    def linearised(self, about: "NonlinearTerms", *, single: bool) -> None:
        """The `forces` become their change, for the change `values` of the field in ``about``.

        That has the same grid, and all of the symmetry that saves work here.
        """
        background = (about._torus, about.values.flat)
        self._torus.convolve(self._polynomial, self.values.flat, self.forces.flat, background, single=single)

    def close(self) -> None:
        self._torus.close()
