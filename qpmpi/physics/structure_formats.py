"""CIF and POSCAR through ASE, with the checks that turn its silent guesses into messages."""

import io
import re
import warnings

import numpy as np
from ase.io.cif import CIFBlock, parse_cif
from ase.io.vasp import read_vasp
from ase.spacegroup.spacegroup import parse_sitesym

from qpmpi.arrays import Floats
from qpmpi.errors import InputError
from qpmpi.geometry.crystal import Crystal, steps_between
from qpmpi.physics.seeds import MAX_ASPECT

MAX_ATOMS = 500
_SAME_SITE = 5e-3  # in fractions of the cell: 0.333 and 1 - 2 * 0.333 are one site
_OPERATION_TAGS = (
    "_space_group_symop_operation_xyz",
    "_space_group_symop.operation_xyz",
    "_symmetry_equiv_pos_as_xyz",
)
_HALL_TAGS = ("_space_group_name_hall", "_symmetry_space_group_name_hall")
# The space groups that the International Tables give with two origins.
_TWO_ORIGINS = "48 50 59 68 70 85 86 88 125 126 129 130 133 134 137 138 141 142 201 203 222 224 227 228"


def read_structure(text: str, name: str) -> Crystal:
    """The cell and all of its atoms, labelled by element."""
    text = text.replace("\N{MINUS SIGN}", "-").replace("\N{NO-BREAK SPACE}", " ")
    if not text.strip():
        raise InputError("is empty", "give a CIF or a POSCAR")
    is_cif = name.lower().endswith(".cif") or bool(re.search(r"^[ \t]*_cell[_.]length_a", text, re.I | re.M))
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
        cause = " ".join(str(error).split())[:120] or "it ends early or is malformed"
        raise InputError(f"cannot be read as {kind} ({cause})", "correct it, or export it again") from None
    _check_sites(crystal)
    return crystal


def _read_cif(text: str) -> Crystal:
    start = re.search(r"^[ \t]*data_", text, re.I | re.M)
    if not start:
        raise InputError("has no line that starts with data_, so it is not a CIF", "is it the right file?")
    stream = io.BytesIO(text[start.start() :].lstrip().encode("ascii", "replace"))
    blocks = [block for block in parse_cif(stream) if block.has_structure()]
    if not blocks:
        raise InputError("holds no atoms with coordinates (_atom_site_fract_x)", "is it complete?")
    if len(blocks) > 1:
        raise InputError(f"holds {len(blocks)} structures", "keep one data_ block")
    block = blocks[0]
    numbers = block.get_cellpar()
    if numbers is None or not all(isinstance(number, int | float) for number in numbers):
        raise InputError("lacks a number for one of _cell_length_a, b, c and _cell_angle_alpha, beta, gamma")
    cell, symbols = _checked_cell(block.get_cell()), block.get_symbols()
    _check_count(len(symbols))
    shares = block.get("_atom_site_occupancy", [])
    for symbol, share in zip(symbols, shares if isinstance(shares, list) else [shares], strict=False):
        if share not in (".", "?") and abs(float(share) - 1) > 1e-3:
            raise InputError(
                f"has partial occupancies ({symbol}: {share}), but a site is either there or not",
                "give an ordered structure, with one atom of occupancy 1 on each site",
            )
    rotations, translations = _operations(block)
    metric = cell.T @ cell
    if np.abs(rotations.transpose(0, 2, 1) @ metric @ rotations - metric).max() > 0.01 * metric.max():
        raise InputError(
            "its cell does not fit its space group", "export it with its symmetry operations listed"
        )
    sites, labels = np.zeros((0, 3)), list[str]()
    for symbol, site in zip(symbols, block.get_unsymmetrized_structure().get_scaled_positions(), strict=True):
        for image in (rotations @ site + translations) % 1:
            same = np.flatnonzero(np.abs(steps_between(image[None], sites)[0]).max(axis=1) < _SAME_SITE)
            if not len(same):
                sites, labels = np.vstack([sites, image]), [*labels, symbol]
            elif labels[same[0]] != symbol:
                raise InputError(
                    f"has {labels[same[0]]} and {symbol} on the same site", "give an ordered structure"
                )
        _check_count(len(sites))
    return Crystal(cell, sites, tuple(labels))


def _operations(block: CIFBlock) -> tuple[Floats, Floats]:
    """The listed symmetry operations, or else those that the space group's name leaves no doubt about."""
    for tag in _OPERATION_TAGS:
        if listed := block.get(tag):
            rotations, translations = parse_sitesym([listed] if isinstance(listed, str) else listed)
            return rotations, translations
    group = block.get_spacegroup(True)
    remedy = "export it with its symmetry operations listed"
    if group.no == 1 and any(
        str(block.get(tag, "P1")).replace(" ", "") not in ("P1", "?") for tag in _HALL_TAGS
    ):
        raise InputError("gives its space group only by its Hall symbol", remedy)
    if str(group.no) in _TWO_ORIGINS.split() and "_symmetry_space_group_setting" not in block:
        raise InputError(f"its space group {group.symbol} has two choices of origin", remedy)
    rotations, translations = zip(*group.get_symop(), strict=True)
    return np.array(rotations), np.array(translations)


def _read_poscar(text: str) -> Crystal:
    title, _, rest = text.partition("\n")
    lines = [title, *(line for line in rest.split("\n") if line.strip())]
    # Empty lines above the title are no part of the format, but an empty title is.
    if not title.strip() and not re.match(r"\s*[-+.\d]", lines[1]):
        del lines[0]
    if len(lines) < 8:
        raise InputError("is too short for a POSCAR, and is not a CIF", "is it the right file?")
    unnamed = lines[5].split()[0].isdigit()
    names = [] if unnamed else lines.pop(5).split()
    counts = [int(word) for word in re.split("[!#]", lines[5])[0].split()]
    _check_count(sum(counts))
    if unnamed:
        names = [f"species {number + 1}" for number in range(len(counts))]
    # The elements play no part, so stand-ins spare ASE its search for a POTCAR and any unusual name.
    lines.insert(5, "H " * len(counts))
    # Velocities may follow the positions.
    end = 8 + lines[7].lstrip().lower().startswith("s") + sum(counts)
    if len(lines) < end:
        raise InputError(f"has fewer than the {sum(counts)} positions that it announces", "is it complete?")
    if len(names) < len(counts):
        raise InputError("does not name an element for each count of atoms", "correct it")
    atoms = read_vasp(io.StringIO("\n".join(lines[:end])))
    labels = tuple(name for name, count in zip(names, counts, strict=False) for _ in range(count))
    return Crystal(_checked_cell(atoms.cell), atoms.get_scaled_positions(), labels)


def _checked_cell(rows: Floats) -> Floats:
    cell = np.array(rows).T
    edges = np.linalg.norm(cell, axis=0)
    if not np.isfinite(cell).all() or not abs(np.linalg.det(cell)) > 1e-3 * edges.prod():
        raise InputError("its cell has no volume", "correct the cell's edges and angles")
    if edges.max() > MAX_ASPECT * edges.min():
        raise InputError(
            f"its edges differ by more than a factor of {MAX_ASPECT}", "give a bulk crystal's cell"
        )
    return cell


def _check_count(atoms: int) -> None:
    if not 0 < atoms <= MAX_ATOMS:
        raise InputError(f"has {atoms} atoms or more in its cell", f"give a unit cell with 1 to {MAX_ATOMS}")


def _check_sites(crystal: Crystal) -> None:
    if not np.isfinite(crystal.sites).all():
        raise InputError("has a coordinate that is not a number", "correct it")
    distances = np.linalg.norm(steps_between(crystal.sites, crystal.sites) @ crystal.cell.T, axis=2)
    close = np.argwhere(np.triu(distances < 0.1 * crystal.spacing, 1))
    if len(close):
        raise InputError(
            f"atoms {close[0, 0] + 1} and {close[0, 1] + 1} of its cell overlap", "keep one of them"
        )
