"""The quadratic part of the energy for some rows in one layer, and their way to the x nodes and back.

With A the linear operator, M the mass matrix and s the problem's mean curvature, C is the Cholesky factor of
A + s M. Means are over the whole slab, so the weights of a narrow layer are scaled by its share of that.
"""

import math
from functools import cached_property, lru_cache

import numpy as np

from qpmpi.arrays import Floats, Integers
from qpmpi.field.solver.grid import CHUNK
from qpmpi.field.solver.problem import Problem
from qpmpi.field.solver.unknowns import Rows
from qpmpi.field.spectral.banded import Banded, Factor
from qpmpi.field.spectral.xbasis import XBasis, by_parity


class LinearTerms:
    """Arrays of weights are (row, `width`); their columns beyond the basis's size stay zero."""

    def __init__(
        self, problem: Problem, rows: Rows, operator: Floats, basis: XBasis, slab: XBasis, nodes: int
    ) -> None:
        """The rows are known at the first ``nodes`` nodes of the basis ``slab``.

        ``operator`` is `Problem.squared_operator` of their modes.
        """
        self.rows, self.evens, self.basis, self._curvature = rows, rows.evens, basis, problem.curvature
        self.operator, self.nodes, self._slab = operator, nodes, slab
        self.width = CHUNK * math.ceil(basis.size / CHUNK)
        #: A weight times this is the factor of the basis's own function
        self.scale = math.sqrt(problem.half_width / basis.half_width)
        self._to_nodes, self._from_nodes = _node_matrices(basis, slab, nodes)
        pinned = rows.hold_the_mean and problem.mass != "open"
        self._banded = Banded(basis, operator, self.evens, pinned=pinned)

    def on_rows(self, problem: Problem, rows: Integers) -> "LinearTerms":
        return LinearTerms(problem, self.rows[rows], self.operator[rows], self.basis, self._slab, self.nodes)

    def zeros(self) -> Floats:
        return np.zeros((len(self.rows), self.width))

    def solve(self, factor: Factor, rows: Floats, out: Floats, shift: float | None = None) -> Floats:
        """``out`` becomes a factor of A + shift M times the rows. The shift is s unless given."""
        return self._banded.apply(factor, self._curvature if shift is None else shift, rows, out)

    def to_nodes(self, unknowns: Floats, values: Floats) -> None:
        """The (node, row) ``values`` become those of the weights C^-T unknowns."""
        self._banded.to_nodes(self._curvature, unknowns, self._to_nodes, values)

    def from_nodes(self, forces: Floats, out: Floats, base: Floats | None = None) -> Floats:
        """``out`` becomes C^-1 times each function's mean product with ``forces``, plus any ``base``."""
        return self._banded.from_nodes(self._curvature, forces[: self.nodes], self._from_nodes, out, base)

    def drawn(self, forces: Floats, first: int = 0) -> Floats:
        """For each row, the energy that these forces draw out of the functions from the ``first`` on."""
        return self._banded.squares(self._curvature, forces[: self.nodes], self._from_nodes, first) / 2

    def weighed(self, unknowns: Floats, out: Floats) -> Floats:
        """``out`` becomes C^-1 M C^-T times the unknowns."""
        weights = self.solve(Factor.INVERSE_TRANSPOSE, unknowns, self.zeros())
        out[:, self.basis.size :] = 0
        return self.solve(Factor.INVERSE, by_parity(weights, self.evens, self._mass_matrix), out)

    @cached_property
    def _mass_matrix(self) -> Floats:
        spare = self.width - self.basis.size
        return np.pad(
            self.basis.series[0] @ self.basis.series[0].swapaxes(1, 2), ((0, 0), (0, spare), (0, spare))
        )


@lru_cache(maxsize=128)
def _node_matrices(basis: XBasis, slab: XBasis, nodes: int) -> tuple[Floats, Floats]:
    values = basis.values_at(slab.nodes[:nodes]) * math.sqrt(slab.half_width / basis.half_width)
    return np.ascontiguousarray(values), np.ascontiguousarray((values * slab.weights[:nodes]).swapaxes(1, 2))
