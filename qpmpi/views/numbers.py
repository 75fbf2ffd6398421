"""Figures with their errors, as text."""

import math


def with_error(value: float, error: float, *, most: int = 12) -> str:
    """Both to the error's second digit, but to ``most`` decimals at most."""
    digits = min(most, max(0, 1 - math.floor(math.log10(error or 1e-12))))
    return f"{round(value, digits) + 0.0:.{digits}f} +- {error:.{digits}f}"


def percent(fraction: float) -> str:
    """To two digits."""
    return f"{float(f'{100 * fraction:.2g}'):g}%"


def measured(value: float, error: float | None) -> str:
    """To three decimals at most, with the error if one shows in those."""
    if error and round(error, 3):
        return with_error(value, error, most=3)
    return f"{round(value, 3) + 0.0:.3f}"
