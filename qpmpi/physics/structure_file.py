"""A user's crystal as a seed, made exactly symmetric by spglib."""

import warnings
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import spglib

from qpmpi.arrays import Floats
from qpmpi.case.text import read_text
from qpmpi.errors import InputError
from qpmpi.geometry.crystal import Crystal, steps_between
from qpmpi.physics.seeds import Seed, crystal_seed
from qpmpi.physics.structure_formats import read_structure

MAX_BYTES = 1 << 24
# In units of the mean spacing of the atoms: enough to take 0.333 for 1/3.
_SYMMETRY_TOLERANCE = 4e-3


def file_seed(path: Path) -> Seed:
    """The seed in the file's own axes and units, with its first atom at the origin."""
    try:
        text = read_text(path, max_bytes=MAX_BYTES, strict=False)
    except InputError as error:
        raise error.within("phase") from None
    try:
        return _seed(text, path.name)
    except InputError as error:
        raise error.within(path).within("phase") from None


@lru_cache(maxsize=8)
def _seed(text: str, name: str) -> Seed:
    crystal = read_structure(text, name)
    exact = _symmetrised(crystal)
    return crystal_seed(name, exact, _conventional_axis(crystal))


def _dataset(crystal: Crystal, species: Any) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        structure = (crystal.cell.T / crystal.spacing, crystal.sites, species)
        dataset = spglib.get_symmetry_dataset(structure, symprec=_SYMMETRY_TOLERANCE)
    if dataset is None:
        raise InputError("its symmetry cannot be found", "give the coordinates with more digits")
    return dataset


def _symmetrised(crystal: Crystal) -> Crystal:
    """The same cell and atoms, moved within the tolerance to where the symmetry of the points is exact."""
    dataset = _dataset(crystal, [1] * len(crystal.sites))
    change = dataset.transformation_matrix  # from the file's fractions to those of the standard cell
    standard = crystal.sites @ change.T + dataset.origin_shift
    steps = steps_between(standard, dataset.std_positions)
    nearest = np.linalg.norm(steps @ dataset.std_lattice, axis=2).argmin(axis=1)
    sites = crystal.sites + steps[np.arange(len(steps)), nearest] @ np.linalg.inv(change).T
    cell = dataset.std_rotation_matrix.T @ dataset.std_lattice.T @ change * crystal.spacing
    return Crystal(cell, (sites - sites[0]) % 1, crystal.labels)


def _conventional_axis(crystal: Crystal) -> Floats:
    """The lattice constant as a vector [uvw]: the first edge, unless the cell is not the conventional one."""
    dataset = _dataset(crystal, np.unique(crystal.labels, return_inverse=True)[1])
    change = dataset.transformation_matrix
    lengths = [
        np.sort(np.linalg.norm(cell, axis=0)) for cell in (crystal.cell, crystal.cell @ np.linalg.inv(change))
    ]
    conventional = np.isclose(abs(np.linalg.det(change)), 1) and (
        dataset.number < 16 or np.allclose(lengths[0], lengths[1])
    )
    return np.array([1.0, 0.0, 0.0]) if conventional else np.linalg.inv(change)[:, 0]
