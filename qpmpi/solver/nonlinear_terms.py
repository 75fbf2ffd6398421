"""The polynomial terms of the energy, from the rows' values at the x nodes, one batch of nodes at a time."""

import numpy as np

from qpmpi.arrays import Floats, Integers
from qpmpi.native.library import LANES, address, aligned_zeros, kernels
from qpmpi.parallel.communicator import Communicator
from qpmpi.parallel.fetch import Fetch
from qpmpi.solver.unknowns import Group, Rows, expansion
from qpmpi.spectral.modeset import ModeSet
from qpmpi.spectral.torus import Polynomial, Torus

_TERM = np.dtype([("factor", complex), ("row", np.int32), ("odd", np.int32)])  # as in native/unknowns.c
_HALF = LANES // 2


def savings(group: Group) -> tuple[Floats | None, bool]:
    """What lets symmetry halve the work, twice: a centre of inversion on the torus, and a reversal of x."""
    inversion = -np.eye(len(group[0].matrix))
    centres = [each.phases / 2 for each in group if each.sign > 0 and np.array_equal(each.matrix, inversion)]
    return (centres[0] if centres else None), any(each.sign < 0 for each in group)


class NonlinearTerms:
    """Takes means over the torus for fields with the symmetry ``group``. Its methods are collective.

    Values at the nodes are (row, node) arrays for x >= 0.
    """

    def __init__(self, modeset: ModeSet, group: Group, comm: Communicator) -> None:
        self._comm = comm
        centre, reversible = savings(group)
        self.sides = (1.0,) if reversible else (1.0, -1.0)
        self.torus = Torus(modeset, comm, halved=centre is not None)
        #: (mode, d): this rank's modes, in the grains' own basis
        self.modes = self.torus.indices @ modeset.change.T
        self.rows = Rows.led_by(group, self.modes)
        #: What `polynomial` and `linearised` leave must be multiplied by this, and by the nodes' weights.
        self.scale = 1 / (self.torus.grid_points * len(self.sides))

        keys, factors = expansion(group, self.modes)
        factors[self.modes.any(axis=1)] *= 2  # the kernels hold one of k and -k
        if centre is not None:
            # The grid straddles the centre, so that its first half mirrors its second.
            angles = self.modes @ centre + self.torus.indices[:, 0] * np.pi / modeset.points[0]
            factors *= np.exp(1j * angles)[:, None, None]
        self._route(keys.reshape(-1, 4), factors.reshape(-1, 4))

    def _route(self, keys: Integers, factors: Floats) -> None:
        """Plan how the rows reach the ranks whose modes they make."""
        used = factors != 0
        wanted, place = np.unique(keys[used], return_inverse=True)
        self._fetch = fetch = Fetch(self._comm, self.rows.keys, wanted)
        seats = np.full(len(wanted), -1)
        seats[fetch.incoming] = np.arange(len(fetch.incoming))
        self._terms = np.zeros(len(place), dtype=_TERM)
        # Round-off can put a leader just outside the mode set; its orbit then stays zero.
        self._terms["factor"] = factors[used] * (seats[place] >= 0)
        self._terms["row"], self._terms["odd"] = np.maximum(seats[place], 0), keys[used] >> 1 & 1
        self._starts = np.concatenate([[0], np.cumsum(used.sum(axis=1))])

        self._travels = bool(self._comm.max(fetch.sent.sum() > fetch.sent[self._comm.rank]))
        self._arrived, self._derivative = aligned_zeros(2, len(fetch.incoming), LANES)
        self._leaving = aligned_zeros(len(fetch.outgoing), LANES) if self._travels else self._arrived

    def polynomial(self, polynomial: Polynomial, values: Floats) -> Floats:
        """The sum over this rank's grid points at each node. ``values`` becomes its derivative."""
        sums = np.empty(values.shape[1])
        start = address(values)
        for first in range(0, len(sums), LANES):
            low = start + first * values.itemsize
            high = low + _HALF * values.itemsize
            sums[first : first + LANES] = self._batch(polynomial, len(sums), low, high, low)
        return sums

    def linearised(self, polynomial: Polynomial, values: Floats, change: Floats) -> None:
        """``change`` becomes the change that it makes to the derivative at ``values``."""
        terms = Polynomial(polynomial.quadratic, polynomial.cubic, polynomial.quartic, linearised=1)
        field, direction = address(values), address(change)
        for first in range(0, values.shape[1] * values.itemsize, _HALF * values.itemsize):
            self._batch(terms, values.shape[1], field + first, direction + first, None)

    def _batch(
        self, polynomial: Polynomial, stride: int, low: int, high: int, low_result: int | None
    ) -> Floats:
        library, fetch = kernels(), self._fetch
        outgoing = (len(fetch.outgoing), address(fetch.outgoing), stride)
        library.gather(*outgoing, low, high, address(self._leaving))
        if self._travels:
            self._comm.exchange(self._leaving, fetch.sent, self._arrived, fetch.received)

        terms, modes = (
            (len(self.modes), address(self._starts), address(self._terms)),
            address(self.torus.modes),
        )
        sums = np.zeros(LANES)
        self._derivative.fill(0)
        for side in self.sides:
            library.expand(*terms, side, address(self._arrived), modes)
            sums += self.torus.convolve(polynomial)
            library.contract(*terms, side, address(self._derivative), modes)

        result = self._derivative
        if self._travels:
            result = self._leaving
            self._comm.exchange(self._derivative, fetch.received, result, fetch.sent)
        library.scatter(*outgoing, low_result, high, address(result), len(self.rows))
        return sums
