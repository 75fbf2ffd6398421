"""The discrete energy, its gradient and its Hessian.

The field is the blend plus weights u of the layers' bases. With A the linear operator, M the mass matrix, s
the problem's mean curvature and C the Cholesky factor of A + s M, the unknowns are w = C^T u:

    E = |w|^2 / 2 + u . (A + s M) blend + blend . (A + s M) blend / 2 + < potential(phi) - s phi^2 / 2 >

So the Hessian is near the identity, and a minimiser needs no other preconditioner. The value to minimise is
the excess energy divided by 2 L. Where the shift between the grains is free, it is one more chunk, on rank 0.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from qpmpi.arrays import Floats, Integers
from qpmpi.field.optimise.sums import totals
from qpmpi.field.solver.blend_terms import BlendTerms
from qpmpi.field.solver.grid import CHUNK, Grid, Group
from qpmpi.field.solver.linear_terms import LinearTerms
from qpmpi.field.solver.nonlinear_terms import NonlinearTerms, node_values
from qpmpi.field.solver.problem import Problem
from qpmpi.field.solver.timings import Timings
from qpmpi.field.solver.unknowns import Unknowns
from qpmpi.field.spectral.banded import Factor
from qpmpi.field.spectral.torus import Sampled
from qpmpi.native.library import LANES
from qpmpi.parallel.communicator import Communicator

SHIFT_KEY = -1


def shift_unit(problem: Problem) -> float:
    """A shift moves the blend against itself over a wave length; in this unit its curvature is near 1."""
    return 1 / math.sqrt(problem.curvature * (problem.variance or 1) / (2 * problem.half_width))


class Functional:
    """Vectors are (chunk, CHUNK) arrays of this rank's rows, layer after layer. Collective."""

    #: For `hessian`: another functional on the same grid, which has been given the field with `sample`
    about: "Functional"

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
        self.unknowns = unknowns = Unknowns(grid, grid.subgroup(group), comm)
        self.nonlinear = NonlinearTerms(problem, unknowns)
        #: The whole field at the nodes, in the last evaluation or sample
        self.sampled = Sampled(self.nonlinear.spectrum, node_values(unknowns))
        self.slab = slab = grid.basis(0, problem.order)
        operator = problem.squared_operator(grid.modes)
        #: By their numbers, the layers that have modes on any rank
        self.layers = {
            number: LinearTerms(
                problem,
                rows,
                operator[rows.places],
                grid.basis(number, problem.order),
                slab,
                LANES * layer.batches,
            )
            for number, (layer, rows) in enumerate(zip(grid.layers, unknowns.layers, strict=True))
            if layer.modes
        }
        self._holds_the_mean = unknowns.layers[0].hold_the_mean
        self._ends = np.cumsum(
            [0, *(len(each.rows) * each.width // CHUNK for each in self.layers.values())]
        ).tolist()

        bicrystal = problem.bicrystal
        directions = bicrystal.symmetric_shift_directions if len(group) > 1 else bicrystal.shift_directions
        self._free = directions.T if free else np.zeros((0, 3))
        self._shift_unit = shift_unit(problem)
        self._holds_the_shift = self.is_free and comm.rank == 0
        self.shape = (self._ends[-1] + self._holds_the_shift, CHUNK)
        #: Whether the torus transform runs in float32
        self.single = False
        #: These describe the field of the last evaluation.
        self.energy = self.mass = self.nonlinear_energy = math.nan
        self.evaluations = 0

    @cached_property
    def blend(self) -> BlendTerms:
        return BlendTerms(self.problem, self.unknowns.layers[0], self.slab, rough=self.grid.rough_blend)

    @cached_property
    def _on_blend(self) -> LinearTerms:
        return self.layers[0].on_rows(self.problem, self.blend.rows)

    @property
    def shift(self) -> Floats:
        """Of the last evaluation or sample."""
        return self.blend.shift

    @property
    def is_free(self) -> bool:
        return len(self._free) > 0

    @property
    def noise(self) -> float:
        """Differences of the value that are smaller than this may be round-off."""
        return (3e-7 if self.single else 1e-9) * self.problem.bicrystal.energy_scale

    @property
    def keys(self) -> Integers:
        """A number for each chunk that does not depend on the ranks."""
        parts, first = [], 0
        for number, layer in self.layers.items():
            rows, chunks = self.unknowns.row_numbers(number), layer.width // CHUNK
            parts.append((first + rows[:, None] * chunks + np.arange(chunks)).ravel())
            first += self.unknowns.totals[number].sum() * chunks
        return np.concatenate([*parts, [SHIFT_KEY] * self._holds_the_shift]).astype(np.int64)

    def parts(self, vector: Floats) -> list[Floats]:
        """Views of a vector as (row, weight), one for each of `layers`."""
        return [
            vector[first:last].reshape(-1, layer.width)
            for layer, first, last in zip(self.layers.values(), self._ends, self._ends[1:], strict=False)
        ]

    def vector(self, weights: Sequence[Floats], shift: Floats) -> Floats:
        """The unknowns for these weights, which has an array for each of `layers`."""
        vector = np.zeros(self.shape)
        self._solve(Factor.TRANSPOSE, weights, self.parts(vector))
        self.set_shift(vector, shift)
        return vector

    def weights(self, vector: Floats) -> Sequence[Floats]:
        zeros = [layer.zeros() for layer in self.layers.values()]
        return self._solve(Factor.INVERSE_TRANSPOSE, self.parts(vector), zeros)

    def set_shift(self, vector: Floats, shift: Floats) -> None:
        if self._holds_the_shift:
            vector[-1, : len(self._free)] = self._free @ shift / self._shift_unit

    def shift_of(self, vector: Floats) -> Floats:
        if not self.is_free:
            return np.zeros(3)
        mine = vector[-1, : len(self._free)] if self._holds_the_shift else np.zeros(len(self._free))
        return self.comm.sum(mine) @ self._free * self._shift_unit

    def evaluate(self, vector: Floats, gradient: Floats) -> float:
        """The value at ``vector``; its gradient is written to ``gradient``."""
        self.evaluations += 1
        blend, size, own, linear = self.blend, self.slab.size, vector[: self._ends[-1]], self._on_blend
        self.sample(vector)
        with self._timings.of("fft"):
            nonlinear = self.nonlinear.evaluate(self.sampled, single=self.single)
        self._from_nodes(self.nonlinear.forces, gradient, vector)

        with self._timings.of("solves"):
            weights = linear.solve(
                Factor.INVERSE_TRANSPOSE, self.parts(vector)[0][blend.rows], linear.zeros()
            )
            on_blend, slopes = weights[:, :size], linear.zeros()
            slopes[:, :size] = blend.slope
            potential, mass = self.problem.bicrystal.chemical_potential, 0.0
            if self._holds_the_mean:
                mean_of_first = self.slab.series[0, 0, 0, 0]
                mass = blend.series[0, 0] + on_blend[0, 0] * mean_of_first
                slopes[0, 0] -= potential * mean_of_first
            self.parts(gradient)[0][blend.rows] += linear.solve(Factor.INVERSE, slopes, slopes)

        terms = []
        if self.is_free:
            terms = blend.shift_slopes(on_blend, self.nonlinear.forces[0][:, blend.rows], self._free)
        self.nonlinear_energy, square, mixed, of_blend, self.mass, *forces = totals(
            self.comm, nonlinear, (own, own), (on_blend, blend.slope), blend.energy, mass, *terms
        )
        self.energy = self.nonlinear_energy + (square / 2 + mixed + of_blend)
        if self._holds_the_shift:
            gradient[-1] = 0
            gradient[-1, : len(forces)] = np.multiply(forces, self._shift_unit)
        return self.energy - potential * self.mass - blend.halves.grand_potential(blend.shift)

    def sample(self, vector: Floats) -> None:
        """Move the blend to the vector's shift, and put the whole field on the nodes."""
        if self.is_free:
            self.blend.move(self.shift_of(vector))
        self._to_nodes(vector)
        self.sampled.values[0][:, self.blend.rows] += self.blend.values

    def powers(self) -> Floats:
        """The mean square of each of this rank's modes, in the last evaluation or sample."""
        leaders = self.unknowns.leaders
        sums = np.zeros(len(leaders))
        for rows, values in zip(self.unknowns.layers, self.sampled.values, strict=True):
            squares = np.zeros(len(rows))
            for weight, plane in zip(self.slab.weights, values, strict=False):
                squares += weight * plane * plane
            sums += np.bincount(rows.places, squares, len(sums))
        return np.asarray(sums[leaders] / np.bincount(leaders)[leaders])

    def smoothed(self, values: Sequence[Floats]) -> Floats:
        """The vector of (A + s M)^-1 applied to a field with these values at the nodes."""
        vector = np.zeros(self.shape)
        self._from_nodes(values, vector)
        return vector

    def proximal(self, gradient: Floats, step: float, out: Floats) -> None:
        """(A + M / step)^-1 times the gradient: the proximal step takes the linear terms implicitly."""
        parts = self._solve(Factor.ITSELF, self.parts(gradient), self.parts(out))
        self._solve(Factor.INVERSE, parts, parts, 1 / step)
        self._solve(Factor.INVERSE_TRANSPOSE, parts, parts, 1 / step)
        self._solve(Factor.TRANSPOSE, parts, parts)
        out[self._ends[-1] :] = gradient[self._ends[-1] :] * step * self.problem.curvature

    def hessian(self, direction: Floats, curved: Floats, weighed: Floats) -> None:
        """``curved`` and ``weighed`` become the Hessian, for a fixed shift, and M times ``direction``."""
        self.evaluations += 1
        self._to_nodes(direction)
        with self._timings.of("fft"):
            self.nonlinear.linearised(self.sampled, self.about.sampled, single=self.single)
        self._from_nodes(self.nonlinear.forces, curved, direction)
        with self._timings.of("solves"):
            for layer, part, out in zip(
                self.layers.values(), *map(self.parts, (direction, weighed)), strict=True
            ):
                layer.weighed(part, out)
        curved[self._ends[-1] :] = weighed[self._ends[-1] :] = 0

    def close(self) -> None:
        self.nonlinear.close()

    def _solve(
        self, factor: Factor, rows: Sequence[Floats], out: Sequence[Floats], shift: float | None = None
    ) -> Sequence[Floats]:
        with self._timings.of("solves"):
            for layer, source, target in zip(self.layers.values(), rows, out, strict=True):
                layer.solve(factor, source, target, shift)
        return out

    def _to_nodes(self, vector: Floats) -> None:
        with self._timings.of("x_transform"):
            for (number, layer), part in zip(self.layers.items(), self.parts(vector), strict=True):
                layer.to_nodes(part, self.sampled.values[number])

    def _from_nodes(self, forces: Sequence[Floats], out: Floats, base: Floats | None = None) -> None:
        bases = [None] * len(self.layers) if base is None else self.parts(base)
        with self._timings.of("x_transform"):
            for (number, layer), part, added in zip(self.layers.items(), self.parts(out), bases, strict=True):
                layer.from_nodes(forces[number], part, added)
