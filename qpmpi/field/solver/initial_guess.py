"""First guesses: the field of another run, and seeded noise. Neither depends on the ranks."""

import math

import numpy as np

from qpmpi.arrays import Complexes, Floats, Integers
from qpmpi.crystallography.integer import unit_combinations
from qpmpi.crystallography.regions import pack, unpack
from qpmpi.crystallography.symmetry import trivial_group
from qpmpi.errors import InputError
from qpmpi.field.model.bicrystal import Bicrystal
from qpmpi.field.optimise.sums import threshold, total, totals
from qpmpi.field.solver import ownership
from qpmpi.field.solver.functional import Functional
from qpmpi.field.solver.grid import Group
from qpmpi.field.solver.nonlinear_terms import node_values
from qpmpi.field.solver.problem import Problem
from qpmpi.field.solver.records import Start
from qpmpi.field.solver.unknowns import Rows, moved
from qpmpi.field.spectral.xbasis import XBasis, by_parity, gauss_half, legendre_table, projection
from qpmpi.parallel.communicator import Communicator
from qpmpi.parallel.fetch import scrambled

_EDGE = 20.0  # the width over which another run's field gives way to the bulk
_MODES_AT_ONCE = 512  # their coefficients stay in the cache
_MIXTURES = 4


class InitialGuess:
    """Another run's field, as rows of no symmetry. All methods are collective."""

    def __init__(
        self, start: Start, bicrystal: Bicrystal, comm: Communicator, *, only_leaders: bool = False
    ) -> None:
        """``only_leaders`` suffice for a field that has the bicrystal's symmetry and is to keep it."""
        self._comm, self._half_width = comm, start.half_width * bicrystal.lattice_constant
        self._renaming = _renaming(start.embedding, np.hstack(bicrystal.embeddings))
        keys, taken = pack(start.modes @ self._renaming.T), np.arange(len(start.modes))
        if only_leaders:
            taken = taken[ownership.leaders(bicrystal.group, keys) == np.abs(keys)]
        self.grid, self._count = start.grid, start.coefficients.shape[1]
        coefficients = np.empty((len(taken), self._count), dtype=complex)
        for block in _blocks(len(taken)):
            coefficients[block] = start.coefficients[taken[block]]
        route = ownership.to_owners(bicrystal.group, keys[taken], comm)
        self._modes = unpack(route.deliver(keys[taken]), bicrystal.dimension)
        self._rows = Rows.led_by(trivial_group(bicrystal.dimension), self._modes)
        self._series = _series(self._rows, route.deliver(coefficients))

    def has_symmetry(self, group: Group) -> bool:
        """Symmetry acts on all terms of a series alike, so a few random sums of the terms show it."""
        if len(group) == 1:
            return True
        mixtures = uniform(np.arange(2 * self._series.shape[1] * _MIXTURES), 0).reshape(2, -1, _MIXTURES)
        sums = by_parity(self._series, self._rows.evens, mixtures)
        symmetric = Rows.led_by(group, self._modes)
        lost = _as_rows(symmetric, _as_rows(self._rows, sums, symmetric), self._rows) - sums
        missing, whole = totals(self._comm, (lost, lost), (sums, sums))
        return bool(missing <= 1e-8 * whole)

    def content(self, problem: Problem, negligible: float) -> tuple[Integers, Floats]:
        """This rank's share of the field's modes, and how far each reaches in x.

        Together, the parts left out hold about the ``negligible`` energy for unit area.
        """
        if self.grid and self.grid.resolution:
            return self.grid.modes @ self._renaming.T, self.grid.extents
        nodes, weights = gauss_half(self._count + 1)
        terms = 2 * self._series.shape[1]
        table = legendre_table(nodes, terms) * np.sqrt(2 * np.arange(terms) + 1)[:, None]
        values = by_parity(self._series, self._rows.evens, np.array([table[::2], table[1::2]]))
        energies = np.zeros((len(self._modes), len(nodes)))
        np.add.at(energies, self._rows.places, values**2 * weights)
        beyond = np.cumsum(energies[:, ::-1], axis=1)[:, ::-1]
        beyond *= self._half_width / problem.compliances(self._modes)[:, None]
        reaches = (beyond >= threshold(beyond[:, 0], beyond[:, 0], negligible / 2, self._comm)).sum(axis=1)
        extents = np.append(nodes * self._half_width, math.inf)[reaches]
        extents[extents > 0.9 * self._half_width] = math.inf
        return self._modes[reaches > 0], extents[reaches > 0]

    def vector(self, target: Functional) -> Floats:
        """The field on another grid. Where the widths differ, it fades into the target's own start."""
        slab, layers = target.slab, list(target.layers.values())
        degree = max(self._count, slab.degree)
        fine = XBasis(degree, slab.order, slab.half_width, 2 * degree)
        reach = min(self._half_width, slab.half_width)
        window, is_as_wide = (
            np.ones(len(fine.nodes)),
            np.isclose(self._half_width, slab.half_width, rtol=1e-9),
        )
        if not is_as_wide:
            window = np.clip((reach - fine.nodes) / min(_EDGE, reach / 3), 0, 1)
            for _ in range(2):  # each time doubles the number of smooth derivatives
                window = np.sin(np.pi / 2 * window) ** 2

        def to_weights(terms: int, half_width: float) -> Floats:
            """(parity, term, function): a slab's polynomials, windowed and made to vanish at the ends."""
            values = fine.legendre_at(np.minimum(fine.nodes / half_width, 1) * fine.half_width)[:, :terms]
            series = (values * (window * fine.weights)) @ fine.legendre.transpose(0, 2, 1)
            if is_as_wide:
                matrices = fine.weights_of(fine.with_ends(series, np.zeros(slab.order)))[..., : slab.size]
            else:
                matrices = fine.nearest_weights(series)[..., : slab.size]
            matrices[1, :, -1] *= slab.degree % 2
            return matrices

        weights, own = (
            [layer.zeros() for layer in layers],
            to_weights(self._series.shape[1], self._half_width),
        )
        for _, new, rows, series in moved([self._rows], [self._series], [each.rows for each in layers]):
            layer = layers[new]
            matrices = own @ projection(slab, layer.basis) / layer.scale
            weights[new][rows, : layer.basis.size] = by_parity(
                series, int(np.searchsorted(rows, layer.evens)), matrices
            )
        blend = target.blend
        weights[0][blend.rows, : slab.size] -= by_parity(
            blend.series, blend.evens, to_weights(blend.series.shape[1], slab.half_width)
        )
        return target.vector(weights, np.zeros(3))


def _blocks(count: int) -> list[slice]:
    return [slice(first, first + _MODES_AT_ONCE) for first in range(0, count, _MODES_AT_ONCE)]


def _series(rows: Rows, coefficients: Complexes) -> Floats:
    """(row, term), for rows of no symmetry, each of whose factors is either real or imaginary."""
    count = coefficients.shape[1]
    series, norms = np.zeros((len(rows), (count + 1) // 2)), np.sqrt(2 * np.arange(count) + 1)
    for key, part in enumerate((np.real, np.imag) * 2):
        concerned, terms = np.flatnonzero(rows.keys & 3 == key), slice(key // 2, None, 2)
        for own in (concerned[block] for block in _blocks(len(concerned))):
            values = part(coefficients)[rows.places[own], terms] / norms[terms]
            series[own, : values.shape[1]] = values / part(rows.factors[own, None])
    return series


def _as_rows(source: Rows, series: Floats, target: Rows) -> Floats:
    result = np.zeros((len(target), series.shape[1]))
    for _, _, rows, data in moved([source], [series], [target]):
        result[rows] = data
    return result


def _renaming(old: Integers, new: Integers) -> Integers:
    """The matrix that takes the modes of one embedding to those of another."""
    if old.shape == new.shape and (inverse := unit_combinations(old.T)) is not None:
        renaming = new @ inverse.T
        if np.array_equal(renaming @ old, new):
            return renaming
    raise InputError(
        f"the run to start from has other modes (d = {len(old)}), which do not map onto this case's",
        "start from a run of the same phases and axes that is periodic in the same directions, or from none",
    )


def uniform(keys: Integers, seed: int) -> Floats:
    """A number in [-1, 1) for each key, which depends on nothing but the key and the seed."""
    mixed = scrambled(keys.astype(np.uint64) ^ scrambled(np.array([seed])))
    return (mixed >> np.uint64(11)) / 2.0**52 - 1


def noise(functional: Functional, powers: Floats, seed: int) -> Floats:
    """A change of unit length, mostly near the interface and in the modes whose ``powers`` are large."""
    problem, nodes = functional.problem, functional.slab.nodes
    strengths = np.sqrt(np.sqrt(powers / (problem.variance or 1) + 1e-8))
    window = 0.1 + np.exp(-((nodes / problem.bicrystal.lattice_constant) ** 2))
    values = node_values(functional.unknowns)
    for rows, part in zip(functional.unknowns.layers, values, strict=True):
        keys = scrambled(rows.keys) + np.arange(len(part), dtype=np.uint64)[:, None]
        part[...] = uniform(keys, seed) * strengths[rows.places] * window[: len(part), None]
    change = functional.smoothed(values)
    return change / (math.sqrt(total(functional.comm, (change, change))) or 1)


def trial_shift(bicrystal: Bicrystal, number: int, seed: int) -> Floats:
    """One of a sequence of shifts that fills a cube of side a evenly, in the directions that matter."""
    # The powers of the root of x^4 = x + 1 make the additive sequence of lowest known discrepancy in 3D.
    steps = 1.2207440846057596 ** -np.arange(1.0, 4.0)
    point = (uniform(np.arange(3), seed) + number * steps) % 1 - 0.5
    directions = bicrystal.shift_directions
    return directions @ directions.T @ point * bicrystal.lattice_constant
