"""A user's crystal, from a CIF or a POSCAR: read by ASE, and made exactly symmetric by spglib."""

import io
import re
import warnings
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import spglib
from ase.io.cif import parse_cif
from ase.io.vasp import read_vasp

from qpmpi.arrays import Floats
from qpmpi.case.text import read_text
from qpmpi.errors import InputError
from qpmpi.geometry.crystal import Crystal
from qpmpi.physics.seeds import MAX_ASPECT, Seed, crystal_seed

MAX_BYTES = 1 << 24
MAX_ATOMS = 500
# In units of the mean spacing of the atoms: enough to take 0.333 for 1/3.
_SYMMETRY_TOLERANCE = 4e-3


def file_seed(path: Path) -> Seed:
    """The seed in the file's own axes and units, with its first atom at the origin."""
    try:
        text = read_text(path, max_bytes=MAX_BYTES, strict=False)
    except InputError as error:
        raise InputError(f"phase: {error}") from None
    try:
        return _seed(text, path.name)
    except InputError as error:
        raise InputError(f"phase: {path}: {error}") from None


@lru_cache(maxsize=8)
def _seed(text: str, name: str) -> Seed:
    text = text.replace("\N{MINUS SIGN}", "-").replace("\N{NO-BREAK SPACE}", " ")
    if not text.strip():
        raise InputError("is empty; give a CIF or a POSCAR")
    is_cif = name.lower().endswith(".cif") or bool(re.search(r"^\s*_cell[_.]length_a", text, re.I | re.M))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # ASE would drop the row, and with it an atom or a symmetry.
            warnings.filterwarnings("error", message="Wrong number")
            crystal = _read_cif(text) if is_cif else _read_poscar(text)
    except InputError:
        raise
    except Exception as error:  # ASE's parsers raise whatever the text runs into
        kind = "a CIF" if is_cif else "a POSCAR, and is not a CIF"
        cause = " ".join(str(error).split())[:120] or type(error).__name__
        raise InputError(f"cannot be read as {kind} ({cause}); correct it, or export it again") from None
    _check(crystal)
    exact = _symmetrised(crystal)
    return crystal_seed(name, exact, _conventional_axis(crystal))


def _read_cif(text: str) -> Crystal:
    if not re.search(r"^\s*data_", text, re.I | re.M):
        raise InputError("has no line that starts with data_, so it is not a CIF; is it the right file?")
    blocks = [
        block for block in parse_cif(io.BytesIO(text.encode("ascii", "replace"))) if block.has_structure()
    ]
    if not blocks:
        raise InputError("holds no atoms with coordinates (_atom_site_fract_x); is it complete?")
    if len(blocks) > 1:
        raise InputError(f"holds {len(blocks)} structures; keep one data_ block")
    block = blocks[0]
    cell = block.get_cellpar()
    if cell is None or not all(isinstance(number, int | float) for number in cell):
        raise InputError("lacks a number for one of _cell_length_a, b, c and _cell_angle_alpha, beta, gamma")
    symbols = block.get_symbols()
    _check_count(len(symbols))
    for symbol, share in zip(
        symbols, np.atleast_1d(block.get("_atom_site_occupancy", [])).tolist(), strict=False
    ):
        if share not in (".", "?") and abs(float(share) - 1) > 1e-3:
            raise InputError(
                f"has partial occupancies ({symbol}: {share}), but a site is either there or not; "
                "give an ordered structure, with one atom of occupancy 1 on each site"
            )
    return _crystal(block.get_atoms(fractional_occupancies=False))


def _read_poscar(text: str) -> Crystal:
    lines = text.split("\n")
    # Empty lines above the title are no part of the format, but an empty title is.
    while len(lines) > 2 and not lines[0].strip() and not re.match(r"\s*[-+.\d]", lines[1]):
        del lines[0]
    if len(lines) < 8:
        raise InputError("is too short for a POSCAR, and is not a CIF; is it the right file?")
    unnamed = lines[5].split()[0].isdigit()
    counts = [int(word) for word in re.split("[!#]", lines[5 if unnamed else 6])[0].split() if word.isdigit()]
    _check_count(sum(counts))
    # The elements play no part, so stand-ins spare ASE its search for a POTCAR and any unusual name.
    names = [f"species {number + 1}" for number in range(len(counts))] if unnamed else lines.pop(5).split()
    lines.insert(5, "H " * len(counts))
    # Velocities may follow the positions.
    end = 8 + lines[7].lstrip().lower().startswith("s") + sum(counts)
    if len(lines) < end or not lines[end - 1].strip():
        raise InputError(f"has fewer than the {sum(counts)} positions that it announces; is it complete?")
    atoms = read_vasp(io.StringIO("\n".join(lines[:end])))
    labels = (name.capitalize() for name, count in zip(names, counts, strict=False) for _ in range(count))
    return _crystal(atoms, tuple(labels))


def _crystal(atoms: Any, labels: tuple[str, ...] = ()) -> Crystal:
    cell = np.array(atoms.cell).T
    edges = np.linalg.norm(cell, axis=0)
    if not np.isfinite(cell).all() or not abs(np.linalg.det(cell)) > 1e-3 * edges.prod():
        raise InputError("its cell has no volume; correct the cell's edges and angles")
    if edges.max() > MAX_ASPECT * edges.min():
        raise InputError(
            f"its edges differ by more than a factor of {MAX_ASPECT}; give a bulk crystal's cell"
        )
    return Crystal(cell, atoms.get_scaled_positions(), labels or tuple(atoms.get_chemical_symbols()))


def _check_count(atoms: int) -> None:
    if not 0 < atoms <= MAX_ATOMS:
        raise InputError(f"has {atoms} atoms in its cell; give a unit cell with 1 to {MAX_ATOMS}")


def _check(crystal: Crystal) -> None:
    _check_count(len(crystal.sites))
    if len(crystal.labels) != len(crystal.sites):
        raise InputError("does not name an element for each count of atoms; correct it")
    if not np.isfinite(crystal.sites).all():
        raise InputError("has a coordinate that is not a number; correct it")
    distances = np.linalg.norm(_steps(crystal.sites, crystal.sites) @ crystal.cell.T, axis=2)
    close = np.argwhere(np.triu(distances < 0.1 * crystal.spacing, 1))
    if len(close):
        raise InputError(
            f"atoms {close[0, 0] + 1} and {close[0, 1] + 1} of its cell overlap; keep one of them"
        )


def _steps(starts: Floats, ends: Floats) -> Floats:
    """From each start to the nearest image of each end, in fractions of the cell."""
    return (ends - starts[:, None] + 0.5) % 1 - 0.5


def _dataset(crystal: Crystal, species: Any) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        structure = (crystal.cell.T / crystal.spacing, crystal.sites, species)
        dataset = spglib.get_symmetry_dataset(structure, symprec=_SYMMETRY_TOLERANCE)
    if dataset is None:
        raise InputError("its symmetry cannot be found; give the coordinates with more digits")
    return dataset


def _symmetrised(crystal: Crystal) -> Crystal:
    """The same cell and atoms, moved within the tolerance to where the symmetry of the points is exact."""
    dataset = _dataset(crystal, [1] * len(crystal.sites))
    change = dataset.transformation_matrix  # from the file's fractions to those of the standard cell
    standard = crystal.sites @ change.T + dataset.origin_shift
    steps = _steps(standard, dataset.std_positions)
    nearest = np.linalg.norm(steps @ dataset.std_lattice, axis=2).argmin(axis=1)
    sites = crystal.sites + steps[np.arange(len(steps)), nearest] @ np.linalg.inv(change).T
    cell = dataset.std_rotation_matrix.T @ dataset.std_lattice.T @ change * crystal.spacing
    return Crystal(cell, (sites - sites[0]) % 1, crystal.labels)


def _conventional_axis(crystal: Crystal) -> Floats:
    """The lattice constant a as a direction [uvw]: the first edge, unless the cell is primitive or a supercell."""
    dataset = _dataset(crystal, np.unique(crystal.labels, return_inverse=True)[1])
    change = dataset.transformation_matrix
    lengths = [
        np.sort(np.linalg.norm(cell, axis=0)) for cell in (crystal.cell, crystal.cell @ np.linalg.inv(change))
    ]
    conventional = np.isclose(abs(np.linalg.det(change)), 1) and (
        dataset.number < 16 or np.allclose(*lengths)
    )
    return np.array([1.0, 0.0, 0.0]) if conventional else np.linalg.inv(change)[:, 0]
