"""Names for the kinds of array that pass between modules, and two products whose rounding is predictable."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

# The names only document the element type: the stubs of NumPy lose it through most operations.
Floats = NDArray[Any]
Complexes = NDArray[Any]
Integers = NDArray[Any]
Flags = NDArray[Any]


def row_products(rows: Floats, vector: Floats) -> Floats:
    """``rows @ vector`` for short rows. BLAS would round each row by where it stands among the others."""
    products = np.zeros(len(rows))
    for column, factor in zip(rows.T, vector, strict=True):
        products += column * factor
    return products


def complex_product(first: Complexes, second: Complexes | complex) -> Complexes:
    """``first * second``. NumPy's own product fuses its operations for some shapes, and not for others."""
    return np.asarray(first * second.real + 1j * first * second.imag)
