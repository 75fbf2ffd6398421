"""Figures with their errors, tables and users' words, as plain text."""

import math
from collections.abc import Sequence


def printable(text: object) -> str:
    """A user's text on one line, with nothing that a terminal would obey."""
    return " ".join("".join(char if char.isprintable() else " " for char in str(text)).split())


def side_by_side(columns: Sequence[Sequence[str]]) -> list[str]:
    """The lines of a table whose columns are flush left."""
    widths = [max(map(len, column)) for column in columns]
    return ["  ".join(map(str.ljust, line, widths)).rstrip() for line in zip(*columns, strict=True)]


def with_error(value: float, error: float | None, *, most: int = 12) -> str:
    """Both to the error's second digit, but to ``most`` decimals at most. None is an unknown error."""
    if error is None:
        return f"{value:.6g}"
    digits = min(most, max(0, 1 - math.floor(math.log10(error or 1e-12))))
    return f"{round(value, digits) + 0.0:.{digits}f} +- {error:.{digits}f}"


def to_three_decimals(value: float, error: float | None) -> str:
    """With the error, if one shows in those."""
    if error and round(error, 3):
        return with_error(value, error, most=3)
    return f"{round(value, 3) + 0.0:.3f}"


def percent(fraction: float) -> str:
    """To two digits."""
    return f"{float(f'{100 * fraction:.2g}'):g}%"


def unit_words(units: str) -> str:
    """What follows an energy whose ``units`` are "model" or "J/m^2"."""
    return "in the model's units" if units == "model" else units
