"""The part of the field that carries the boundary data and the mass: a sigmoid blend of the two bulks.

The unknowns are added to it, so it is also where a run starts. It is linear in the bulks' amplitudes, each of
which a shift between the grains only turns, so its derivative by the shift is a field of the same kind.
"""

import math

import numpy as np
from numpy.polynomial import Polynomial

from qpmpi.arrays import Complexes, Floats, Integers
from qpmpi.crystallography.regions import key_limit, pack
from qpmpi.field.model.bicrystal import Bicrystal
from qpmpi.field.solver.unknowns import Rows
from qpmpi.field.spectral.xbasis import XBasis, gauss_half
from qpmpi.native.library import address, kernels

_STEEPNESS = 0.1  # the right grain's share is (1 + tanh(0.1 x)) / 2
_WAVES_AT_ONCE = 1024


class Halves:
    """Means over the slab of the two bulk halves, for a further ``shift`` between the grains.

    Each half is its mean, plus the zero-mean antiderivative of the rest of its plane average at its end.
    With ``along``, the methods give the derivative by the shift in that direction.
    """

    def __init__(self, bicrystal: Bicrystal, half_width: float) -> None:
        waves = bicrystal.waves
        axial = ~waves.modes.any(axis=1)
        outward = (waves.vectors[:, 0] * waves.sides)[axial] * half_width
        shares = np.full(len(outward), 0.5, dtype=complex)
        np.divide(np.exp(1j * outward), 2j * outward, out=shares, where=outward != 0)
        self._rates = waves.rates[axial]
        self._mass = shares * waves.amplitudes[axial]
        self._potential = shares * waves.energy_amplitudes[axial] - bicrystal.chemical_potential * self._mass

    def mass(self, shift: Floats, along: Floats | None = None) -> float:
        return float((self._mass @ _turns(self._rates, shift, along)).real)

    def grand_potential(self, shift: Floats, along: Floats | None = None) -> float:
        """The mean of f - mu phi."""
        return float((self._potential @ _turns(self._rates, shift, along)).real)


class Blend:
    """The blend, on those of this rank's rows that hold a bulk wave."""

    def __init__(
        self, bicrystal: Bicrystal, rows: Rows, basis: XBasis, *, massless: bool, rough: bool
    ) -> None:
        self._basis, self._holds_the_mean, self._massless = basis, rows.hold_the_mean, massless
        self.halves = Halves(bicrystal, basis.half_width)
        waves = bicrystal.waves
        row, wave = _pairs(rows.modes, waves.modes)
        #: Which rows these are, and how many of them are even
        self.rows, starts = np.unique(row, return_index=True)
        self.evens = int(np.searchsorted(self.rows, rows.evens))
        self._starts = np.append(starts, len(row))

        # A left wave is the mirror image of a right one with the opposite wave number.
        sides, odd = waves.sides[wave], rows.odd[row].astype(int)
        outward = waves.vectors[wave, 0] * sides
        _, first, profile = np.unique(outward.round(13), return_index=True, return_inverse=True)
        self._profiles, self._which = _profiles(outward[first], basis, rough=rough), 2 * profile + odd
        self._amplitudes = waves.amplitudes[wave] * sides**odd / rows.factors[row]
        self._rates = waves.rates[wave]

    def series(self, shift: Floats, along: Floats | None = None) -> Floats:
        """(row, term): the blend, or with ``along`` its derivative by the shift in that direction."""
        factors = self._amplitudes * _turns(self._rates, shift, along)
        series = np.empty((len(self.rows), self._profiles.shape[-1]))
        entries = (len(series), address(self._starts), address(self._which), address(factors))
        kernels().real_sums(
            *entries, 2 * len(self._profiles), series.shape[1], address(self._profiles), address(series)
        )
        if self._holds_the_mean:
            # Of the basis, only psi_0 has a mean.
            first = self._basis.series[0, 0, 0]
            mass = 0.0 if self._massless else self.halves.mass(shift, along)
            series[0] += (mass - series[0, 0]) / first[0] * first
        return series


def _turns(rates: Floats, shift: Floats, along: Floats | None) -> Complexes:
    turns = np.exp(1j * (rates @ shift))
    return turns if along is None else 1j * (rates @ along) * turns


def _pairs(row_modes: Integers, wave_modes: Integers) -> tuple[Integers, Integers]:
    """Every row and wave that have the same mode, in the order of the rows."""
    named = np.flatnonzero((np.abs(wave_modes) <= key_limit(wave_modes.shape[1])).all(axis=1))
    named = named[np.argsort(pack(wave_modes[named]), kind="stable")]
    first, last = (
        np.searchsorted(pack(wave_modes[named]), pack(row_modes), side) for side in ("left", "right")
    )
    counts = last - first
    row = np.repeat(np.arange(len(row_modes)), counts)
    return row, named[np.arange(len(row)) + (last - np.cumsum(counts))[row]]


def _profiles(wave_numbers: Floats, basis: XBasis, *, rough: bool) -> Floats:
    """(wave, parity, real and imaginary part, term): exp(i q x), faded out towards the left.

    It has that wave's exact value and derivatives at x = L, and none at -L. Between them it is nearest in its
    highest derivative. A ``rough`` one is nearest in its value; that rings at the ends, and the unknowns must
    undo the ringing at every shift.
    """
    order, length = basis.order, basis.half_width
    profiles = np.empty((len(wave_numbers), 2, 2, basis.terms.shape[1]))
    for first in range(0, len(wave_numbers), _WAVES_AT_ONCE):
        q = wave_numbers[first : first + _WAVES_AT_ONCE, None]
        ends = (1j * q) ** np.arange(order) * np.exp(1j * q * length) / 2
        if rough:
            values = _faded(q, basis.nodes, 0) * basis.weights
            series = basis.with_ends(values @ basis.legendre.transpose(0, 2, 1), ends)
        else:
            needed = (basis.degree + np.abs(q).max() * length) / 2
            nodes, weights = gauss_half(64 * math.ceil(needed / 64 + 0.5))  # few counts, for the cache
            legendre = basis.legendre_at(nodes * length)[:, order // 2 : order // 2 + basis.size]
            highest = (_faded(q, nodes * length, order) * weights) @ legendre.transpose(0, 2, 1)
            own_ends = np.concatenate([_faded(q, np.array([length]), c) for c in range(order)], axis=2)
            nothing = np.zeros((2, len(q), basis.terms.shape[1]))
            inner = highest - basis.weights_of(basis.with_ends(nothing, own_ends))
            series = basis.with_ends(nothing, ends) + inner @ basis.series[0]
        profiles[first : first + len(q)] = np.stack([series.real, series.imag], axis=2).swapaxes(0, 1)
    return profiles


def _faded(q: Floats, x: Floats, order: int) -> Complexes:
    """(parity, wave, point): a derivative of each parity of exp(i q x) times the right share."""
    shares = [Polynomial([0.5, 0.5])]  # and its derivatives, as polynomials in the tanh
    for _ in range(order):
        shares.append(shares[-1].deriv() * Polynomial([_STEEPNESS, 0, -_STEEPNESS]))
    factors = np.hstack([math.comb(order, c) * (1j * q) ** (order - c) for c in range(order + 1)])
    tanh, wave = np.tanh(_STEEPNESS * x), np.exp(1j * q * x)
    right = factors @ [share(tanh) for share in shares] * wave
    left = factors @ [share(-tanh) for share in shares] * wave.conj() * (-1) ** order
    return np.array([right + left, right - left]) / 2
