"""The linear part of the energy for each row: a banded matrix A + shift M, and its Cholesky factor C."""

from enum import IntEnum

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.field.spectral.xbasis import XBasis
from qpmpi.native.library import address, kernels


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
        # As `operators` in native/rows.c
        sizes = (len(weights), evens, basis.size, basis.order, pinned)
        self._operators = np.array([*sizes, address(basis.bands), address(self._weights)], dtype=np.int64)
        self._address = address(self._operators)

    def apply(self, factor: Factor, shift: float, rows: Floats, out: Floats) -> Floats:
        """``out``, which may be ``rows``, becomes the factor of A + shift M times the rows.

        Both may have spare columns, which are left alone.
        """
        kernels().banded(self._address, shift, factor, self._stride(rows, out), address(rows), address(out))
        return out

    def to_nodes(self, shift: float, rows: Floats, matrices: Floats, values: Floats) -> None:
        """The (node, row) ``values`` become C^-T times the rows, times (parity, function, node) matrices."""
        nodes = len(values)
        self._check(values, matrices, (2, self._basis.size, nodes), values.dtype == float)
        kernels().to_nodes(
            self._address, shift, nodes, address(matrices), self._stride(rows), address(rows), address(values)
        )

    def from_nodes(
        self, shift: float, forces: Floats, matrices: Floats, out: Floats, base: Floats | None = None
    ) -> Floats:
        """``out`` becomes any ``base`` plus the adjoint of `to_nodes`, whose matrices are transposed."""
        stride, added = (
            (self._stride(out), None) if base is None else (self._stride(out, base), address(base))
        )
        kernels().from_nodes(*self._adjoint(shift, forces, matrices), stride, added, address(out), 0, None)
        return out

    def squares(self, shift: float, forces: Floats, matrices: Floats, first: int) -> Floats:
        """For each row of `from_nodes`, which is not stored, the sum of its squares from the ``first`` on."""
        squares = np.empty(len(self._weights))
        adjoint = self._adjoint(shift, forces, matrices)
        kernels().from_nodes(*adjoint, self._basis.size, None, None, first, address(squares))
        return squares

    def _adjoint(self, shift: float, forces: Floats, matrices: Floats) -> tuple[float, ...]:
        single = forces.dtype == np.float32
        self._check(forces, matrices, (2, len(forces), self._basis.size), single or forces.dtype == float)
        return self._address, shift, len(forces), address(matrices), single, address(forces)

    def _check(self, values: Floats, matrices: Floats, shape: tuple[int, ...], has_its_type: bool) -> None:
        if not (has_its_type and matrices.shape == shape and values.shape[1] == len(self._weights)):
            raise ValueError("the values at the nodes do not fit the operator")

    def _stride(self, *arrays: Floats) -> int:
        shape = (len(self._weights), arrays[0].shape[1])
        if any(array.shape != shape or array.dtype != float for array in arrays):
            raise ValueError("the rows do not fit the operator")
        return int(shape[1])
