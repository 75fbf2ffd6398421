"""The checks that the cell and atoms that a user gives must pass."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qpmpi.arrays import Floats
from qpmpi.case.numbers import independent, numbers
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


def given_crystal(side: str, given: Any) -> Crystal:
    """From `ase.Atoms`, or from a dictionary of ``cell``, ``positions`` and ``labels``."""
    if hasattr(given, "get_chemical_symbols"):
        given = {"cell": given.cell[:], "positions": given.positions, "labels": given.get_chemical_symbols()}
    if not isinstance(given, Mapping) or "cell" not in given or set(given) - {"cell", "positions", "labels"}:
        raise InputError(
            "is not a crystal", "give an ase.Atoms, or a dictionary of cell and positions", key=side
        )
    cell = independent(f"{side}.cell", numbers(f"{side}.cell", given["cell"], (3, 3), "three edges as rows"))
    positions = numbers(
        f"{side}.positions", given.get("positions", [[0, 0, 0]]), (None, 3), "rows of x, y, z"
    )
    labels = tuple(map(str, given.get("labels", range(len(positions)))))
    if len(labels) != len(positions):
        raise InputError(
            f"has {len(labels)} for {len(positions)} positions", "give one for each", key=f"{side}.labels"
        )
    sites = np.linalg.solve(cell, positions.T).T
    # The offset keeps simple fractions away from the edges of the bins.
    if not len(sites) or len(np.unique(np.floor(sites * 1e6 + 0.4142) % 1e6, axis=0)) < len(sites):
        raise InputError(
            "is empty or holds an atom twice", "give each atom of one cell once", key=f"{side}.positions"
        )
    return Crystal(cell, sites, labels)
