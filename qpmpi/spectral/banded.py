"""The linear part of the energy for each row: a banded matrix A + shift M, and its Cholesky factor C."""

from enum import IntEnum

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.native.library import address, aligned_zeros, kernels
from qpmpi.spectral.xbasis import XBasis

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
        self._parts = ((slice(evens), 0 if pinned else -1), (slice(evens, len(weights)), -1))
        self._scratch = aligned_zeros(basis.order + 2, basis.size, _BLOCK)

    def apply(self, factor: Factor, shift: float, rows: Floats, out: Floats) -> Floats:
        """``out``, which may be ``rows``, becomes the factor of A + shift M times the rows."""
        for bands, (part, pinned) in zip(self._basis.bands, self._parts, strict=True):
            weights = self._weights[part]
            operator = (self._basis.size, self._basis.order, address(bands), address(weights), shift, pinned)
            data = (address(rows[part]), address(out[part]), address(self._scratch))
            kernels().banded(factor, len(weights), *operator, *data)
        return out
