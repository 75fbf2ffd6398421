"""Names for the kinds of array that pass between modules."""

from typing import Any

from numpy.typing import NDArray

# The names only document the element type: the stubs of NumPy lose it through most operations.
Floats = NDArray[Any]
Complexes = NDArray[Any]
Integers = NDArray[Any]
Flags = NDArray[Any]
