"""The linear part of the energy for each row: a banded matrix A + shift M, and its Cholesky factor C."""

from enum import IntEnum

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.field.spectral.xbasis import XBasis
from qpmpi.native.library import address, aligned_zeros, kernels

_BLOCK = 16  # as in native/bands.c


class Factor(IntEnum):
    INVERSE = 0
    INVERSE_TRANSPOSE = 1
    ITSELF = 2
    TRANSPOSE = 3


class Banded:
    """Row r has the operator sum_c ``weights[r, c]`` (d/dx)^(2 c). ``pinned`` zeroes row 0's first entry."""

    def __init__(self, basis: XBasis, weights: Floats, evens: int, *, pinned: bool) -> None:
        self._basis, self._weights = basis, np.ascontiguousarray(weights)
        if self._weights.shape[1] != basis.order + 1:
            raise ValueError("the operator's order is not that of the basis")
        self._scratch = aligned_zeros(basis.order + 2, basis.size, _BLOCK)
        self._room = (address(self._scratch), self._scratch.size)
        #: For each parity that has rows: its first row, the kernel's first arguments, and the pinned row
        self._parts = [
            (first, (count, basis.size, basis.order, address(bands), address(self._weights[first:])), pin)
            for first, count, bands, pin in (
                (0, evens, basis.bands[0], 0 if pinned else -1),
                (evens, len(weights) - evens, basis.bands[1], -1),
            )
            if count
        ]

    def apply(self, factor: Factor, shift: float, rows: Floats, out: Floats) -> Floats:
        """``out``, which may be ``rows``, becomes the factor of A + shift M times the rows.

        Both may have spare columns, which are left alone.
        """
        if not (
            rows.shape == out.shape and len(rows) == len(self._weights) and rows.dtype == out.dtype == float
        ):
            raise ValueError("the rows do not fit the operator")
        stride, source, target = rows.shape[1], address(rows), address(out)
        for first, operator, pinned in self._parts:
            skip = first * stride * rows.itemsize
            kernels().banded(
                factor, *operator, shift, pinned, stride, source + skip, target + skip, *self._room
            )
        return out
