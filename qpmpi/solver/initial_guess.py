"""First guesses: the field of another grid or another run, and seeded noise. None depends on the ranks."""

import numpy as np

from qpmpi.arrays import Floats, Integers
from qpmpi.errors import InputError
from qpmpi.geometry.integer import unit_combinations
from qpmpi.geometry.symmetry import trivial_group
from qpmpi.parallel.communicator import Communicator
from qpmpi.parallel.fetch import scrambled
from qpmpi.physics.bicrystal import Bicrystal
from qpmpi.solver.functional import Functional
from qpmpi.solver.records import Start
from qpmpi.solver.unknowns import Group, Rows
from qpmpi.spectral.xbasis import XBasis, by_parity

_EDGE = 1.5  # the width over which another run's field gives way to the bulk


def carried(target: Functional, source: Rows, weights: Floats, shift: Floats) -> Floats:
    """The vector of ``target`` with the same weights as another grid's. Collective."""
    size = target.basis.size
    taken = target.rows.taken_from(source, weights[:, :size], target.comm)
    taken = np.pad(taken, ((0, 0), (0, size - taken.shape[1])))
    if target.basis.degree % 2 == 0:
        taken[target.rows.evens :, -1] = 0
    return target.vector(taken, shift)


class InitialGuess:
    """Another run's field, as rows of no symmetry. All methods are collective."""

    def __init__(self, start: Start, bicrystal: Bicrystal, comm: Communicator) -> None:
        self._comm, self._half_width = comm, start.half_width * bicrystal.lattice_constant
        self._modes = start.modes @ _renaming(start.embedding, np.hstack(bicrystal.embeddings)).T
        self._rows = rows = Rows.led_by(trivial_group(bicrystal.dimension), self._modes)
        self._count = start.coefficients.shape[1]
        terms = np.arange(self._count + self._count % 2)
        padded = np.pad(start.coefficients, ((0, 0), (0, self._count % 2))) / np.sqrt(2 * terms + 1)
        by_terms = padded.reshape(len(padded), len(terms) // 2, 2)
        self._series = (by_terms[rows.places, :, rows.odd.astype(int)] / rows.factors[:, None]).real

    def has_symmetry(self, group: Group) -> bool:
        symmetric = Rows.led_by(group, self._modes)
        kept = symmetric.taken_from(self._rows, self._series, self._comm)
        lost = self._rows.taken_from(symmetric, kept, self._comm) - self._series
        missing, whole = self._comm.sum([np.vdot(lost, lost), np.vdot(self._series, self._series)])
        return bool(missing <= 1e-8 * whole)

    def vector(self, target: Functional) -> Floats:
        """The field on another grid. Where the widths differ, it fades into the target's own start."""
        new, rows = target.basis, target.rows
        degree = max(self._count, new.degree)
        fine = XBasis(degree, new.order, new.half_width, 2 * degree)
        reach = min(self._half_width, new.half_width)
        window = np.ones(len(fine.nodes))
        if not np.isclose(self._half_width, new.half_width, rtol=1e-9):
            edge = min(_EDGE, reach / 10)
            window = (1 + np.tanh((reach - fine.nodes) / edge - 4)) / 2 * (fine.nodes < reach)

        def to_weights(terms: int, half_width: float) -> Floats:
            """(parity, term, function): a slab's polynomials, windowed and made to vanish at the ends."""
            values = fine.legendre_at(np.minimum(fine.nodes / half_width, 1) * fine.half_width)[:, :terms]
            series = (values * (window * fine.weights)) @ fine.legendre.transpose(0, 2, 1)
            return fine.weights_of(fine.with_ends(series, np.zeros(new.order)))[..., : new.size]

        series = rows.taken_from(self._rows, self._series, self._comm)
        weights = by_parity(series, rows.evens, to_weights(series.shape[1], self._half_width))
        base = target.base.series(np.zeros(3))
        weights[target.base.rows] -= by_parity(
            base, target.base.evens, to_weights(base.shape[1], new.half_width)
        )
        return carried(target, rows, weights, np.zeros(3))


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


def noise(functional: Functional, vector: Floats, seed: int) -> Floats:
    """A change of unit length with no symmetry, mostly near the interface and in the field's strong modes."""
    rows, basis, problem = functional.rows, functional.basis, functional.problem
    leader = np.unique(rows.keys >> 2, return_inverse=True)[1]
    power = (
        np.bincount(leader, (functional.series(vector) ** 2).sum(axis=1))[leader]
        if len(rows)
        else np.zeros(0)
    )
    strengths = (power / (problem.variance or 1) + 1e-8) ** 0.25
    keys = scrambled(rows.keys)[:, None] + np.arange(len(basis.nodes), dtype=np.uint64)
    window = 0.1 + np.exp(-((basis.nodes / problem.bicrystal.lattice_constant) ** 2))
    change = functional.smoothed(uniform(keys, seed) * strengths[:, None] * window)
    return change / np.sqrt(functional.total(np.vdot(change, change)))


def trial_shift(bicrystal: Bicrystal, number: int, seed: int) -> Floats:
    """One of a sequence of shifts that fills a cube of side a evenly, in the directions that matter."""
    # The powers of the root of x^4 = x + 1 make the additive sequence of lowest known discrepancy in 3D.
    steps = 1.2207440846057596 ** -np.arange(1.0, 4.0)
    point = (uniform(np.arange(3), seed) + number * steps) % 1 - 0.5
    directions = bicrystal.shift_directions
    return directions @ directions.T @ point * bicrystal.lattice_constant
