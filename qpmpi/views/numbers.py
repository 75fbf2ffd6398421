"""Figures with their errors, as text."""

import math


def with_error(value: float, error: float, *, most: int = 12) -> str:
    """Both to the error's second digit, but to ``most`` decimals at most."""
    digits = min(most, max(0, 1 - math.floor(math.log10(error or 1e-12))))
    return f"{round(value, digits) + 0.0:.{digits}f} +- {error:.{digits}f}"


def percent(fraction: float) -> str:
    """To two digits."""
    return f"{float(f'{100 * fraction:.2g}'):g}%"
