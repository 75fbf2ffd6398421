"""The discrete energy, its gradient and its Hessian.

The field is the base plus weights u of the x basis. With A the linear operator, M the mass matrix, s the
problem's mean curvature and C the Cholesky factor of A + s M, the unknowns are w = C^T u:

    E = |w|^2 / 2 + u . (A + s M) base + base . (A + s M) base / 2 + < potential(phi) - s phi^2 / 2 >

So the Hessian is near the identity, and a minimiser needs no other preconditioner. The value to minimise is
the excess energy divided by 2 L. Where the shift between the grains is free, it is one more row, on rank 0.
"""

import math
from functools import cached_property

import numpy as np

from qpmpi.arrays import Floats, Integers
from qpmpi.parallel.communicator import Communicator
from qpmpi.solver.blend import Base
from qpmpi.solver.nonlinear_terms import NonlinearTerms
from qpmpi.solver.problem import Grid, Problem, multiplied
from qpmpi.solver.timings import Timings
from qpmpi.solver.unknowns import Group
from qpmpi.spectral.banded import Banded, Factor
from qpmpi.spectral.torus import Polynomial
from qpmpi.spectral.xbasis import XBasis, by_parity

SHIFT_KEY = -1


class Functional:
    """Vectors are (row, weight) arrays of this rank's rows. All methods but `series` are collective."""

    def __init__(
        self,
        problem: Problem,
        grid: Grid,
        group: Group,
        comm: Communicator,
        timings: Timings,
        *,
        free: bool = False,
    ) -> None:
        self.problem, self.grid, self.comm, self._timings = problem, grid, comm, timings
        bicrystal, model = problem.bicrystal, problem.model
        modeset = grid.modeset(bicrystal)
        self.products = NonlinearTerms(modeset, modeset.subgroup(group), comm)
        self.rows = rows = self.products.rows
        self.basis = basis = XBasis(grid.degree, problem.order, problem.half_width, grid.nodes)
        self.base = Base(bicrystal, rows, basis, massless=problem.mass == "zero")

        self._count, self._evens, self._holds_the_mean = len(rows), rows.evens, rows.hold_the_mean
        operator = problem.operator(rows.modes) * math.sqrt(model.stiffness)
        pinned = rows.hold_the_mean and problem.mass != "open"
        self._banded = Banded(basis, multiplied(operator, operator), rows.evens, pinned=pinned)
        self._operator = operator[self.base.rows]
        self._polynomial = Polynomial(model.quadratic - problem.curvature, model.cubic, model.quartic)
        self._node_weights = basis.weights * self.products.scale
        self._from_nodes = np.ascontiguousarray((basis.values * self._node_weights).transpose(0, 2, 1))
        self._weights = np.empty((len(rows), basis.size))
        self._values = np.empty((len(rows), len(basis.nodes)))

        directions = bicrystal.symmetric_shift_directions if len(group) > 1 else bicrystal.shift_directions
        self._free = directions.T if free else np.zeros((0, 3))
        # A shift moves the blend against itself over about a wave length; this makes its curvature near 1.
        self._shift_unit = 1 / math.sqrt(
            problem.curvature * (problem.variance or 1) / (2 * problem.half_width)
        )
        self._holds_the_shift = len(self._free) > 0 and comm.rank == 0
        self.shape = (len(rows) + self._holds_the_shift, basis.size)
        #: Differences of the value that are smaller than this may be round-off.
        self.noise = 1e-9 * bicrystal.energy_scale
        #: These describe the field of the last evaluation.
        self.energy = self.mass = math.nan
        self.evaluations = 0
        self._move(np.zeros(3))

    @property
    def keys(self) -> Integers:
        return np.append(self.rows.keys, [SHIFT_KEY] * self._holds_the_shift).astype(np.int64)

    def total(self, values: object) -> Floats:
        return self.comm.sum(values)

    def vector(self, weights: Floats, shift: Floats) -> Floats:
        """The unknowns for these weights of the basis, which are the first rows of ``weights``."""
        vector = np.zeros(self.shape)
        self._solve(Factor.TRANSPOSE, np.ascontiguousarray(weights), vector)
        if self._holds_the_shift:
            vector[-1, : len(self._free)] = self._free @ shift / self._shift_unit
        return vector

    def weights(self, vector: Floats) -> Floats:
        return self._solve(Factor.INVERSE_TRANSPOSE, vector, np.empty_like(self._weights))

    def shift_of(self, vector: Floats) -> Floats:
        if len(self._free) == 0:
            return np.zeros(3)
        mine = vector[-1, : len(self._free)] if self._holds_the_shift else np.zeros(len(self._free))
        return self.total(mine) @ self._free * self._shift_unit

    def series(self, vector: Floats) -> Floats:
        """(row, term): the whole field, at the shift of the last evaluation."""
        series = by_parity(self.weights(vector), self._evens, self.basis.series[0])
        series[self.base.rows] += self._base_series
        return series

    def evaluate(self, vector: Floats, gradient: Floats) -> float:
        """The value at ``vector``; its gradient is written to ``gradient``."""
        self.evaluations += 1
        if len(self._free):
            self._move(self.shift_of(vector))
        own, slope = vector[: self._count], gradient[: self._count]
        values = self._to_nodes(own, self._values)
        values[self.base.rows] += self._base_values
        with self._timings.of("fft"):
            energy = self.products.polynomial(self._polynomial, values) @ self._node_weights
        on_base = self._weights[self.base.rows]
        energy += np.vdot(own, own) / 2 + np.vdot(on_base, self._base_slope) + self._base_energy

        with self._timings.of("x_transform"):
            by_parity(values, self._evens, self._from_nodes, slope)
        slope[self.base.rows] += self._base_slope
        potential, mass = self.problem.bicrystal.chemical_potential, 0.0
        if self._holds_the_mean:
            mean_of_first = self.basis.series[0, 0, 0, 0]
            mass = self._base_series[0, 0] + on_base[0, 0] * mean_of_first
            slope[0, 0] -= potential * mean_of_first
        self._solve(Factor.INVERSE, slope, slope)
        slope += own

        self.energy, self.mass, *forces = self.total(
            [energy, mass, *self._shift_slopes(on_base, values)]
        ).tolist()
        if self._holds_the_shift:
            gradient[-1] = 0
            gradient[-1, : len(forces)] = np.multiply(forces, self._shift_unit)
        return self.energy - potential * self.mass - self.base.halves.grand_potential(self.shift)

    def smoothed(self, values: Floats) -> Floats:
        """The vector of (A + s M)^-1 applied to a field with these values at the nodes."""
        vector = np.zeros(self.shape)
        by_parity(values, self._evens, self._from_nodes, vector[: self._count])
        return self._solve(Factor.INVERSE, vector, vector)

    def proximal(self, gradient: Floats, step: float, out: Floats) -> None:
        """(A + M / step)^-1 times the gradient: the proximal step takes the linear terms implicitly."""
        self._solve(Factor.ITSELF, gradient, out)
        self._solve(Factor.INVERSE, out, out, 1 / step)
        self._solve(Factor.INVERSE_TRANSPOSE, out, out, 1 / step)
        self._solve(Factor.TRANSPOSE, out, out)
        out[self._count :] = gradient[self._count :] * step * self.problem.curvature

    def linearise(self, vector: Floats) -> None:
        """Make `hessian` the second derivative at ``vector``, for a fixed shift."""
        self._move(self.shift_of(vector))
        self._to_nodes(vector, self._background)[self.base.rows] += self._base_values

    def hessian(self, direction: Floats, curved: Floats, weighed: Floats) -> None:
        """``curved`` and ``weighed`` become the Hessian and the mass matrix times ``direction``."""
        self.evaluations += 1
        change = self._to_nodes(direction, self._values)
        with self._timings.of("fft"):
            self.products.linearised(self._polynomial, self._background, change)
        with self._timings.of("x_transform"):
            by_parity(change, self._evens, self._from_nodes, curved[: self._count])
            by_parity(self._weights, self._evens, self._mass_matrix, weighed[: self._count])
        for product in (curved, weighed):
            self._solve(Factor.INVERSE, product, product)
            product[self._count :] = 0
        curved[: self._count] += direction[: self._count]

    def close(self) -> None:
        self.products.torus.close()

    @cached_property
    def _background(self) -> Floats:
        return np.empty_like(self._values)

    @cached_property
    def _mass_matrix(self) -> Floats:
        return self.basis.series[0] @ self.basis.series[0].transpose(0, 2, 1)

    def _solve(self, factor: Factor, rows: Floats, out: Floats, shift: float | None = None) -> Floats:
        with self._timings.of("solves"):
            return self._banded.apply(factor, self.problem.curvature if shift is None else shift, rows, out)

    def _to_nodes(self, vector: Floats, values: Floats) -> Floats:
        self._solve(Factor.INVERSE_TRANSPOSE, vector, self._weights)
        with self._timings.of("x_transform"):
            return by_parity(self._weights, self._evens, self.basis.values, values)

    def _operated(self, series: Floats) -> Floats:
        """The model's operator applied to series on the base's rows."""
        result = series * self._operator[:, :1]
        for coefficients in self._operator.T[1:]:
            series = by_parity(series, self.base.evens, self.basis.second_derivative)
            result += series * coefficients[:, None]
        return result

    def _move(self, shift: Floats) -> None:
        """Put the base at this shift, and compute the terms of the energy that hold it."""
        evens, curvature = self.base.evens, self.problem.curvature
        self.shift = shift
        self._base_series = series = self.base.series(shift)
        self._base_values = by_parity(series, evens, self.basis.legendre)
        self._base_operated = operated = self._operated(series)
        self._base_energy = (np.vdot(operated, operated) + curvature * np.vdot(series, series)) / 2
        adjoints = self.basis.series.transpose(0, 1, 3, 2)
        self._base_slope = curvature * by_parity(series, evens, adjoints[0])
        for coefficients, adjoint in zip(self._operator.T, adjoints, strict=True):
            self._base_slope += by_parity(operated, evens, adjoint) * coefficients[:, None]

    def _shift_slopes(self, on_base: Floats, node_slopes: Floats) -> list[float]:
        """This rank's part of the value's derivative along each free direction of the shift."""
        if len(self._free) == 0:
            return []
        base, basis = self.base, self.basis
        derivatives = [by_parity(on_base, base.evens, matrices) for matrices in basis.series]
        operated = self._base_operated + sum(
            d * c[:, None] for d, c in zip(derivatives, self._operator.T, strict=True)
        )
        plain = by_parity(
            node_slopes[base.rows] * self._node_weights, base.evens, basis.legendre.transpose(0, 2, 1)
        )
        plain += self.problem.curvature * (self._base_series + derivatives[0])
        if self._holds_the_mean:
            plain[0, 0] -= self.problem.bicrystal.chemical_potential
        slopes = []
        for along in self._free:
            change = base.series(self.shift, along)
            of_halves = base.halves.grand_potential(self.shift, along) if self._holds_the_mean else 0.0
            slopes.append(
                float(np.vdot(plain, change) + np.vdot(operated, self._operated(change))) - of_halves
            )
        return slopes
