"""Miller indices: from directions [uvw] and planes (hkl) to vectors in space, and back.

A cell's edges are its columns. A hexagonal cell also takes the four indices [uvtw] and (hkil).
"""

import math
from collections.abc import Sequence

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.errors import InputError

MAX_INDEX = 1000

#: Coprime integers, or else a unit vector
Indices = list[int] | list[float]


def is_hexagonal(cell: Floats) -> bool:
    first, second = cell[:, 0], cell[:, 1]
    return bool(np.allclose([second @ second, -2 * first @ second], first @ first, rtol=1e-4))


def direction(cell: Floats, indices: Sequence[float], key: str = "") -> Floats:
    """The unit vector along [uvw]. ``key`` is for the error if there is none."""
    numbers = _checked(cell, indices, key, "[u, v, t, w], t must be -(u + v)")
    if len(numbers) == 4:
        numbers = np.array([numbers[0] - numbers[2], numbers[1] - numbers[2], numbers[3]])
    return unit(cell @ numbers)


def plane_normal(cell: Floats, indices: Sequence[float], key: str = "") -> Floats:
    """The unit normal of the plane (hkl)."""
    numbers = _checked(cell, indices, key, "(h, k, i, l), i must be -(h + k)")
    return unit(np.linalg.solve(cell.T, numbers[[0, 1, -1]]))


def direction_indices(cell: Floats, vector: Floats, tolerance: float | None = None) -> list[int] | None:
    """The coprime [uvw] of a vector, or None if it is irrational; see `whole_multiple` for ``tolerance``."""
    found = whole_multiple(np.linalg.solve(cell, vector), tolerance)
    if found is None or not is_hexagonal(cell):
        return found
    u, v, w = found
    return _coprime([2 * u - v, 2 * v - u, -u - v, 3 * w])


def plane_indices(cell: Floats, normal: Floats, tolerance: float | None = None) -> list[int] | None:
    """The coprime (hkl) of the plane with this normal, or None if it is irrational."""
    found = whole_multiple(cell.T @ normal, tolerance)
    if found is None or not is_hexagonal(cell):
        return found
    return [found[0], found[1], -found[0] - found[1], found[2]]


def whole_multiple(numbers: Floats, tolerance: float | None = None) -> list[int] | None:
    """The smallest integers that are in the ratios of some numbers, but for round-off.

    With a ``tolerance``, they may be off by that share of the largest, but only small ones are tried.
    """
    largest = np.arange(1, (MAX_INDEX if tolerance is None else 20) + 1)
    multiples = largest[:, None] * numbers / np.abs(numbers).max()
    # Large integers come near any ratio, so they must fit more closely to be more than chance.
    allowed = np.minimum(1e-8, 1e-5 / largest**2) if tolerance is None else tolerance
    fits = np.flatnonzero(np.abs(multiples - np.rint(multiples)).max(axis=1) < allowed * largest)
    return np.rint(multiples[fits[0]]).astype(int).tolist() if len(fits) else None


def written(indices: Sequence[float], brackets: str) -> str:
    """As crystallographers write them, such as (1-10) or [10 1 0], in a form that a case accepts."""
    if all(index == round(index) for index in indices):
        gap = " " if max(map(abs, indices)) > 9 else ""
        return brackets[0] + gap.join(str(round(index)) for index in indices) + brackets[1]
    return brackets[0] + " ".join(f"{round(index, 3) + 0.0:g}" for index in indices) + brackets[1]


def listed(indices: Sequence[float]) -> str:
    """As a list in a case file."""
    return "[" + ", ".join(f"{index + 0.0:g}" for index in indices) + "]"


def unit(vector: Floats) -> Floats:
    return vector / np.linalg.norm(vector)


def _coprime(integers: list[int]) -> list[int]:
    return [index // math.gcd(*integers) for index in integers]


def _checked(cell: Floats, indices: Sequence[float], key: str, rule: str) -> Floats:
    numbers = np.array(indices, dtype=float)
    if not numbers.any():
        raise InputError("is the zero vector", "give indices such as [1, 0, 0]", key=key)
    numbers /= np.abs(numbers).max()
    if len(numbers) == 4:
        if not is_hexagonal(cell):
            raise InputError("has four indices, but the cell is not hexagonal", "give three", key=key)
        is_rounded = any(index != round(index) for index in indices)
        if abs(numbers[:3].sum()) > (3e-4 if is_rounded else 1e-9):
            raise InputError(f"in {listed(indices)} = {rule}", "correct it", key=key)
    return numbers
