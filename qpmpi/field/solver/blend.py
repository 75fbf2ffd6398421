"""The part of the field that carries the boundary data and the mass: a sigmoid blend of the two bulks.

The unknowns are added to it, so it is also where a run starts. It is linear in the bulks' amplitudes, each of
which a shift between the grains only turns, so its derivative by the shift is a field of the same kind.
"""

import math
from functools import cache, lru_cache

import numpy as np
from numpy.polynomial import Polynomial

from qpmpi.arrays import Complexes, Floats, Integers, complex_product, row_products
from qpmpi.crystallography.regions import key_limit, pack
from qpmpi.field.model.bicrystal import Bicrystal
from qpmpi.field.solver.unknowns import Rows
from qpmpi.field.spectral.xbasis import XBasis, by_parity, gauss_half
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
        self._turns = _Turns(waves.rates[axial])
        self._mass = shares * waves.amplitudes[axial]
        self._potential = shares * waves.energy_amplitudes[axial] - bicrystal.chemical_potential * self._mass

    def mass(self, shift: Floats, along: Floats | None = None) -> float:
        return float((self._mass @ self._turns(shift, along)).real)

    def grand_potential(self, shift: Floats, along: Floats | None = None) -> float:
        """The mean of f - mu phi."""
        return float((self._potential @ self._turns(shift, along)).real)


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
        outward = waves.vectors[:, 0] * waves.sides
        _, first, profile = np.unique(outward.round(13), return_index=True, return_inverse=True)
        needed, place = np.unique(profile[wave], return_inverse=True)
        self._profiles = _profiles(
            outward[first[needed]].tobytes(), float(np.abs(outward).max()), basis, rough
        )
        self._which = 2 * place + odd
        self._amplitudes = waves.amplitudes[wave] * sides**odd / rows.factors[row]
        self._turns = _Turns(waves.rates[wave])

    def series(self, shift: Floats, along: Floats | None = None) -> Floats:
        """(row, term): the blend, or with ``along`` its derivative by the shift in that direction."""
        factors = complex_product(self._amplitudes, self._turns(shift, along))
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


class _Turns:
    """The waves' factors for a shift, or their derivative. An evaluation asks often for the same shift."""

    def __init__(self, rates: Floats) -> None:
        self._at = lru_cache(maxsize=1)(lambda shift: np.exp(1j * row_products(rates, np.array(shift))))
        self._rate = cache(lambda along: 1j * row_products(rates, np.array(along)))

    def __call__(self, shift: Floats, along: Floats | None) -> Complexes:
        turns: Complexes = self._at(tuple(shift))
        return turns if along is None else self._rate(tuple(along)) * turns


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


@lru_cache(maxsize=4)
def _profiles(wave_numbers: bytes, greatest: float, basis: XBasis, rough: bool) -> Floats:
    """(wave, parity, real and imaginary part, term): exp(i q x), faded out towards the left.

    It has that wave's exact value and derivatives at x = L, and none at -L. Between them it is nearest in its
    highest derivative. A ``rough`` one is nearest in its value; that rings at the ends, and the unknowns must
    undo the ringing at every shift. The quadrature suits the ``greatest`` wave number of any rank.
    """
    order, length, numbers = basis.order, basis.half_width, np.frombuffer(wave_numbers)
    needed = (basis.degree + greatest * length) / 2
    nodes, weights = gauss_half(64 * math.ceil(needed / 64 + 0.5))  # few counts, for the cache
    legendre = basis.legendre_at(nodes * length)[:, order // 2 : order // 2 + basis.size].swapaxes(1, 2)
    profiles = np.empty((len(numbers), 2, 2, basis.terms.shape[1]))
    for first in range(0, len(numbers), _WAVES_AT_ONCE):
        q = numbers[first : first + _WAVES_AT_ONCE, None]
        ends = _in_parts(np.array([(1j * q) ** np.arange(order) * np.exp(1j * q * length) / 2] * 2))
        if rough:
            series = _times(_faded(q, basis.nodes, 0) * basis.weights, basis.legendre.swapaxes(1, 2))
            series += _times(ends - _times(series, basis.at_end), basis.end_layers)
        else:
            highest = _times(_faded(q, nodes * length, order) * weights, legendre)
            own_ends = np.concatenate([_faded(q, np.array([length]), c) for c in range(order)], axis=-1)
            inner = highest - _times(own_ends, basis.weights_of(basis.end_layers))
            series = _times(ends, basis.end_layers) + _times(inner, basis.series[0])
        profiles[first : first + len(q)] = series.swapaxes(0, 1)
    return profiles


def _in_parts(values: Complexes) -> Floats:
    """(parity, wave, real and imaginary part, ...)"""
    return np.stack([values.real, values.imag], axis=2)


def _times(values: Floats, matrices: Floats) -> Floats:
    """The product of (parity, wave, part, ...) values with each parity's matrix."""
    rows = values.reshape(-1, values.shape[-1])
    return by_parity(rows, len(rows) // 2, matrices).reshape(*values.shape[:-1], -1)


def _faded(q: Floats, x: Floats, order: int) -> Floats:
    """(parity, wave, part, point): a derivative of each parity of exp(i q x) times the right share."""
    tanh, wave = np.tanh(_STEEPNESS * x), np.exp(1j * q * x)
    right, left = np.zeros((2, *wave.shape), dtype=complex)
    for c in range(order + 1):
        factor, share = math.comb(order, c) * (1j * q) ** (order - c), _share(c)
        right += factor * share(tanh)
        left += factor * share(-tanh) * (-1) ** order
    right, left = complex_product(right, wave), complex_product(left, wave.conj())
    return _in_parts(np.array([right + left, right - left]) / 2)


@cache
def _share(derivative: int) -> Polynomial:
    """The right grain's share, or a derivative of it by x, as a polynomial in the tanh."""
    if derivative == 0:
        return Polynomial([0.5, 0.5])
    return _share(derivative - 1).deriv() * Polynomial([_STEEPNESS, 0, -_STEEPNESS])
