"""The field of one solve, as it is handed to the next."""

from dataclasses import dataclass
from typing import Any

from qpmpi.arrays import Integers
from qpmpi.field.solver.grid import Grid


@dataclass(frozen=True, eq=False)
class Start:
    """This rank's share of another run's field, to start from."""

    embedding: Integers  # (d, n_left + n_right): the grains' embeddings, side by side
    half_width: float  # in units of a
    modes: Integers  # (mode, d)
    coefficients: Any  # (mode, degree + 1), as in a result: an array, or `Coefficients` that make its rows
    grid: Grid | None = None  # the one that it was solved on, if that is at hand, with any share of its modes
    symmetries: int = 1  # how many operations of its bicrystal it is known to have
