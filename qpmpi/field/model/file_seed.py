"""A user's crystal as a seed, made exactly symmetric by spglib."""

import warnings
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import spglib

from qpmpi.arrays import Floats
from qpmpi.case.structure_file import is_inline, read_structure, short_name, text_of
from qpmpi.crystallography.crystal import Crystal, steps_between
from qpmpi.errors import InputError
from qpmpi.field.model.seeds import Seed, crystal_seed

# In units of the mean spacing of the atoms: enough to take 0.333 for 1/3.
_SYMMETRY_TOLERANCE = 4e-3


def file_seed(phase: str) -> Seed:
    """The seed of a path or an inline structure, in its own axes and units, with atom 1 at the origin."""
    try:
        return _seed(text_of(phase), short_name(phase))
    except InputError as error:
        place = short_name(phase) if is_inline(phase) else phase
        raise error.replace(key=error.key or place).within("phase") from None


@lru_cache(maxsize=8)
def _seed(text: str, name: str) -> Seed:
    crystal, notes = read_structure(text, name)
    seed = crystal_seed(name, _symmetrised(crystal), _conventional_axis(crystal))
    angstroms = round(seed.lattice_constant, 10)
    return replace(seed, angstroms=angstroms, notes=tuple(f"{name}: {note}" for note in notes))


def _dataset(crystal: Crystal, species: Any) -> Any:
    structure, dataset = (crystal.cell.T / crystal.spacing, crystal.sites, species), None
    # Whether spglib raises or returns None depends on its version and on its settings.
    with warnings.catch_warnings(), suppress(getattr(spglib, "SpglibError", RuntimeError)):
        warnings.simplefilter("ignore", DeprecationWarning)
        dataset = spglib.get_symmetry_dataset(structure, symprec=_SYMMETRY_TOLERANCE)
    if dataset is None:
        raise InputError("its symmetry cannot be found", "give the coordinates with more digits")
    return dataset


def _symmetrised(crystal: Crystal) -> Crystal:
    """The same cell and atoms, moved within the tolerance to where the symmetry of the points is exact."""
    dataset = _dataset(crystal, [1] * len(crystal.sites))
    change = dataset.transformation_matrix  # It takes the file's fractions to those of the standard cell.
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
