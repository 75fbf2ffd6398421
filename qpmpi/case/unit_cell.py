"""The checks that the cell and atoms of every structure file must pass."""

import numpy as np
from numpy.typing import ArrayLike

from qpmpi.arrays import Floats
from qpmpi.crystallography.crystal import MAX_ASPECT, Crystal, steps_between
from qpmpi.errors import InputError

MAX_ATOMS = 500


def checked_cell(rows: ArrayLike) -> Floats:
    """The edges, given as rows, as columns."""
    cell = np.array(rows, dtype=float).T
    edges = np.linalg.norm(cell, axis=0)
    if not np.isfinite(cell).all() or not abs(np.linalg.det(cell)) > 1e-3 * edges.prod():
        raise InputError("its cell has no volume", "correct the cell's edges and angles")
    if edges.max() > MAX_ASPECT * edges.min():
        raise InputError(
            f"its edges differ by more than a factor of {MAX_ASPECT}", "give a bulk crystal's cell"
        )
    return cell


def check_count(atoms: int) -> None:
    if not 0 < atoms <= MAX_ATOMS:
        raise InputError(f"has {atoms} atoms or more in its cell", f"give a unit cell with 1 to {MAX_ATOMS}")


def check_occupancy(symbol: str, share: float) -> None:
    if not abs(share - 1) <= 1e-3:
        raise InputError(
            f"has partial occupancies ({symbol}: {share:g}), but a site is either there or not",
            "give an ordered structure, with one atom of occupancy 1 on each site",
        )


def check_sites(crystal: Crystal) -> None:
    if not np.isfinite(crystal.sites).all():
        raise InputError("has a coordinate that is not a number", "correct it")
    distances = np.linalg.norm(steps_between(crystal.sites, crystal.sites) @ crystal.cell.T, axis=2)
    close = np.argwhere(np.triu(distances < 0.1 * crystal.spacing, 1))
    if len(close):
        raise InputError(
            f"atoms {close[0, 0] + 1} and {close[0, 1] + 1} of its cell overlap", "keep one of them"
        )
