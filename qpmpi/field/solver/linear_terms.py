"""The quadratic part of the energy for some rows in one layer, and their way to the x nodes and back.

With A the linear operator, M the mass matrix and s the problem's mean curvature, C is the Cholesky factor of
A + s M. Means are over the whole slab, so the weights of a narrow layer are scaled by its share of that.
"""

import math
from functools import cached_property, lru_cache

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.field.solver.grid import CHUNK
from qpmpi.field.solver.problem import Problem
from qpmpi.field.solver.unknowns import Rows
from qpmpi.field.spectral.banded import Banded, Factor
from qpmpi.field.spectral.xbasis import XBasis, by_parity


class LinearTerms:
    """Arrays of weights are (row, `width`); their columns beyond the basis's size stay zero."""

    def __init__(self, problem: Problem, rows: Rows, basis: XBasis, slab: XBasis, nodes: int) -> None:
        """The rows are known at the first ``nodes`` nodes of the basis ``slab``."""
        self.rows, self.evens, self.basis, self._curvature = rows, rows.evens, basis, problem.curvature
        self.width = CHUNK * math.ceil(basis.size / CHUNK)
        #: A weight times this is the factor of the basis's own function
        self.scale = math.sqrt(problem.half_width / basis.half_width)
        self._to_nodes, self._from_nodes = _node_matrices(basis, slab, nodes, self.width)
        pinned = rows.hold_the_mean and problem.mass != "open"
        self._banded = Banded(basis, problem.squared_operator(rows.modes), self.evens, pinned=pinned)

    def zeros(self) -> Floats:
        return np.zeros((len(self.rows), self.width))

    def solve(self, factor: Factor, rows: Floats, out: Floats, shift: float | None = None) -> Floats:
        """``out`` becomes a factor of A + shift M times the rows. The shift is s unless given."""
        return self._banded.apply(factor, self._curvature if shift is None else shift, rows, out)

    def to_nodes(self, weights: Floats, out: Floats) -> Floats:
        return by_parity(weights, self.evens, self._to_nodes, out)

    def from_nodes(self, forces: Floats, out: Floats | None = None) -> Floats:
        """The mean of each function's product with ``forces``."""
        return by_parity(forces, self.evens, self._from_nodes, out)

    def weighed(self, weights: Floats, out: Floats) -> Floats:
        """M times the weights."""
        return by_parity(weights, self.evens, self._mass_matrix, out)

    @cached_property
    def _mass_matrix(self) -> Floats:
        spare = self.width - self.basis.size
        return np.pad(
            self.basis.series[0] @ self.basis.series[0].swapaxes(1, 2), ((0, 0), (0, spare), (0, spare))
        )


@lru_cache(maxsize=128)
def _node_matrices(basis: XBasis, slab: XBasis, nodes: int, width: int) -> tuple[Floats, Floats]:
    values = np.zeros((2, width, nodes))
    values[:, : basis.size] = basis.values_at(slab.nodes[:nodes]) * math.sqrt(
        slab.half_width / basis.half_width
    )
    return values, np.ascontiguousarray((values * slab.weights[:nodes]).swapaxes(1, 2))
