"""The terms of the energy that hold the blend, at one shift between the grains. See `functional`."""

import math

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.field.optimise.sums import Terms
from qpmpi.field.solver.blend import Blend
from qpmpi.field.solver.problem import Problem
from qpmpi.field.solver.unknowns import Rows
from qpmpi.field.spectral.xbasis import XBasis, by_parity


class BlendTerms:
    """Its arrays have one row for each of `rows`: those of the widest layer that hold a bulk wave."""

    def __init__(self, problem: Problem, rows: Rows, basis: XBasis, *, rough: bool) -> None:
        self._problem, self._basis, self._holds_the_mean = problem, basis, rows.hold_the_mean
        self._blend = blend = Blend(
            problem.bicrystal, rows, basis, massless=problem.mass == "zero", rough=rough
        )
        self.rows, self.evens, self.halves = blend.rows, blend.evens, blend.halves
        self._operator = problem.operator(rows.modes[blend.rows]) * math.sqrt(problem.model.stiffness)
        self.move(np.zeros(3))

    def move(self, shift: Floats) -> None:
        self.shift, self.series = shift, self._blend.series(shift)
        #: (node, row)
        self.values = by_parity(self.series, self.evens, self._basis.legendre).T
        self._operated_series = operated = self._operated(self.series)
        squares = operated * operated + self._problem.curvature * self.series * self.series
        #: The terms of blend . (A + s M) blend / 2, and (A + s M) blend
        self.energy, self.slope = squares / 2, self.slope_in(self._basis)

    def slope_in(self, basis: XBasis) -> Floats:
        """(A + s M) blend, for the slab's basis or for one of a higher degree."""
        adjoints = basis.series[..., : self.series.shape[1]].swapaxes(2, 3)
        slope = self._problem.curvature * by_parity(self.series, self.evens, adjoints[0])
        for coefficients, adjoint in zip(self._operator.T, adjoints, strict=True):
            slope += by_parity(self._operated_series, self.evens, adjoint) * coefficients[:, None]
        return slope

    def shift_slopes(self, weights: Floats, forces: Floats, directions: Floats) -> list[Terms]:
        """This rank's terms of the derivative of the excess energy / 2 L along each shift direction."""
        basis, evens = self._basis, self.evens
        derivatives = [by_parity(weights, evens, matrices) for matrices in basis.series]
        operated = self._operated_series + sum(
            d * c[:, None] for d, c in zip(derivatives, self._operator.T, strict=True)
        )
        plain = by_parity(forces.T * basis.weights, evens, basis.legendre.swapaxes(1, 2))
        plain += self._problem.curvature * (self.series + derivatives[0])
        if self._holds_the_mean:
            plain[0, 0] -= self._problem.bicrystal.chemical_potential
        slopes: list[Terms] = []
        for along in directions:
            change = self._blend.series(self.shift, along)
            terms = plain * change + operated * self._operated(change)
            if self._holds_the_mean:
                terms[0, 0] -= self.halves.grand_potential(self.shift, along)
            slopes.append(terms)
        return slopes

    def _operated(self, series: Floats) -> Floats:
        """The model's operator applied to series on these rows."""
        result = series * self._operator[:, :1]
        for coefficients in self._operator.T[1:]:
            series = by_parity(series, self.evens, self._basis.second_derivative)
            result += series * coefficients[:, None]
        return result
