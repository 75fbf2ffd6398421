"""A cut-and-project scheme, from the arguments that `qpmpi.cut_and_project` describes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qpmpi.arrays import Floats
from qpmpi.case.numbers import independent, number, numbers
from qpmpi.errors import InputError, suggestion
from qpmpi.tilings.cut_and_project import EXAMPLES, Ball, Polytope, Scheme, cell_shadow

MAX_DIMENSION, MAX_VERTICES = 8, 500


def given_scheme(
    lattice: str | ArrayLike, dimension: int | None, window: ArrayLike | None, shift: ArrayLike | None
) -> tuple[str, Scheme]:
    """With its name, if it is one of the examples."""
    if isinstance(lattice, str):
        if lattice.lower() not in EXAMPLES:
            raise InputError(
                f"{lattice[:60]!r} is not an example", suggestion(lattice, EXAMPLES), key="lattice"
            )
        name, (basis, usual) = lattice.title(), EXAMPLES[lattice.lower()]
    else:
        wanted = f"a square matrix of 2 to {MAX_DIMENSION} rows"
        rows = numbers("lattice", lattice, (None, None), wanted)
        if not 2 <= len(rows) == rows.shape[1] <= MAX_DIMENSION:
            raise InputError(f"has the shape {rows.shape}", f"give {wanted}", key="lattice")
        name, basis, usual = "", independent("lattice", rows), None
    physical = usual if dimension is None else dimension
    if not isinstance(physical, int | np.integer) or not 0 < physical < len(basis):
        raise InputError(
            f"give that of physical space, a whole number from 1 to {len(basis) - 1}", key="dimension"
        )
    moved = given_vector("shift", shift, len(basis) - physical)
    return name, Scheme(basis, _window(cell_shadow(basis, physical) if window is None else window, moved))


def given_vector(key: str, value: ArrayLike | None, length: int) -> Floats:
    """Zero by default."""
    if value is None:
        return np.zeros(length)
    return numbers(key, [value] if np.isscalar(value) else value, (length,), f"a vector of length {length}")


def _window(window: Any, shift: Floats) -> Ball | Polytope:
    if np.isscalar(window):
        return Ball(shift, number("window", window, 1e-6, 1e5))
    wanted = (
        f"a radius, an interval (low, high), or up to {MAX_VERTICES} vertices as rows of length {len(shift)}"
    )
    if len(shift) == 1 and isinstance(window, Sequence | np.ndarray) and all(map(np.isscalar, window)):
        window = [[end] for end in window]
    vertices = numbers("window", window, (None, len(shift)), wanted)
    if not 0 < len(vertices) <= MAX_VERTICES:
        raise InputError(f"has {len(vertices)} vertices", f"give {wanted}", key="window")
    return Polytope(vertices + shift)
