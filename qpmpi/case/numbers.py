"""Checks on the numbers that users pass to the public functions."""

import math
from typing import Any

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.case.expression import evaluate
from qpmpi.errors import InputError

MAX_CONDITION = 1e6


def number(name: str, value: Any, lowest: float, highest: float = math.inf, unit: str = "") -> float:
    """A number, or an expression such as "1 - 1/sqrt(2)", within its limits."""
    return _checked(name, value, lowest, highest, f"a number {_span(lowest, highest)}{unit}")


def whole_number(name: str, value: Any, lowest: int, highest: float = math.inf) -> int:
    wanted = f"a whole number {_span(lowest, highest)}"
    if not (result := _checked(name, value, lowest, highest, wanted)).is_integer():
        raise InputError(f"{value} is not a whole number", f"give {wanted}", key=name)
    return int(result)


def seconds(name: str, value: Any) -> float | None:
    """A span of time, or None for no limit."""
    return None if value is None else _checked(name, value, 0, math.inf, "a number of seconds, such as 3600")


def _span(lowest: float, highest: float) -> str:
    return f"from {lowest:.12g} to {highest:.12g}" if highest < math.inf else f"of {lowest:.12g} or more"


def _checked(name: str, value: Any, lowest: float, highest: float, wanted: str) -> float:
    try:
        result = evaluate(value) if isinstance(value, str) else float(value)
    except InputError as error:
        raise error.replace(remedy=f"give {wanted}").within(name) from None
    except (TypeError, ValueError, OverflowError):
        result = math.nan
    if isinstance(value, bool) or not lowest <= result <= highest:
        raise InputError(f"{str(value)[:60]} cannot be used", f"give {wanted}", key=name)
    return result


def numbers(
    name: str, values: Any, shape: tuple[int | None, ...], wanted: str, largest: float = 1e5
) -> Floats:
    """An array of this shape, in which None stands for any length; ``wanted`` describes it."""
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError("is not an array of numbers", f"give {wanted}", key=name) from None
    if array.ndim != len(shape) or any(n not in (None, m) for n, m in zip(shape, array.shape, strict=True)):
        raise InputError(f"has the shape {array.shape}", f"give {wanted}", key=name)
    if not (np.abs(array) <= largest).all():
        raise InputError(
            f"holds a number that is not finite or is beyond {largest:g}", f"give {wanted}", key=name
        )
    return array


def independent(name: str, rows: Floats) -> Floats:
    """A square matrix whose rows span space, as columns."""
    sizes = np.linalg.svd(rows, compute_uv=False)
    if not sizes[-1] > max(sizes[0] / MAX_CONDITION, 1e-6):
        raise InputError("is singular, or nearly so", "give vectors that are linearly independent", key=name)
    return rows.T
