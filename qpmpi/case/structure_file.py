"""A user's crystal: a CIF, a POSCAR, extended XYZ, or `ase.Atoms`.

A case holds `ase.Atoms` as the text of an extended XYZ file, in place of a path. So it can be stored,
compared and resumed like any other case.
"""

import re
import warnings
from pathlib import Path
from typing import Any

from qpmpi.case.elements import UNNAMED
from qpmpi.case.text import read_text
from qpmpi.case.unit_cell import check_count, check_occupancy, check_sites
from qpmpi.crystallography.crystal import Crystal
from qpmpi.errors import InputError

MAX_BYTES = 1 << 24
# What word processors and web pages make of plain characters.
_PLAIN = str.maketrans("\u2212\u2013\xa0\u2018\u2019\u201c\u201d", "-- ''\"\"")


def is_atoms(value: object) -> bool:
    """Whether it is `ase.Atoms`, without the cost of importing ASE."""
    return hasattr(value, "get_scaled_positions")


def is_inline(phase: str) -> bool:
    """Whether a ``phase`` is a structure's own text."""
    return "\n" in phase


def structure_text(atoms: Any) -> str:
    """`ase.Atoms` as extended XYZ, with every digit."""
    check_count(len(atoms))
    if atoms.cell.rank < 3:
        raise InputError("the atoms have no cell", "give them three edges, as ase.build.bulk does")
    for shares in atoms.info.get("occupancy", {}).values():
        for symbol, share in shares.items():
            check_occupancy(symbol, 1.0 if share in (".", "?") else float(share))
    lattice = " ".join(map(repr, atoms.cell.array.ravel().tolist()))
    pbc = " ".join("T" if flag else "F" for flag in atoms.pbc)
    rows = zip(atoms.get_chemical_symbols(), atoms.positions.tolist(), strict=True)
    heading = f'{len(atoms)}\nLattice="{lattice}" pbc="{pbc}" name={atoms.get_chemical_formula()}'
    return "\n".join([heading, *(f"{symbol} {x!r} {y!r} {z!r}" for symbol, (x, y, z) in rows)])


def short_name(phase: str) -> str:
    """What to call a ``phase`` in a message: a file's name, or the formula of `ase.Atoms`."""
    if not is_inline(phase):
        return Path(phase).name
    named = re.search(r" name=(\w+)", phase)
    return named[1] if named else "structure"


def text_of(phase: str) -> str:
    return phase if is_inline(phase) else read_text(Path(phase), max_bytes=MAX_BYTES, strict=False)


def read_structure(text: str, name: str) -> tuple[Crystal, list[str]]:
    """The cell in angstroms with all of its atoms, labelled by element, and warnings about it."""
    text = text.translate(_PLAIN)
    if not text.strip():
        raise InputError("is empty", "give a CIF, a POSCAR or extended XYZ")
    ending = Path(name).suffix.lower()
    if ending == ".cif" or re.search(r"^[ \t]*_cell[_.]length_a", text, re.I | re.M):
        from qpmpi.case.cif import read_cif

        kind, reader = "a CIF", read_cif
    elif ending in (".xyz", ".extxyz") or re.match(r"\s*\d+[ \t]*\n.*\blattice\s*=", text, re.I):
        from qpmpi.case.ase_files import read_extended_xyz

        kind, reader = "extended XYZ", read_extended_xyz
    else:
        from qpmpi.case.ase_files import read_poscar

        kind, reader = "a POSCAR, and is not a CIF or extended XYZ", read_poscar
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            crystal, notes = reader(text)
    except InputError:
        raise
    except Exception as error:  # ASE's parsers raise whatever the text runs into
        cause = " ".join(str(error).split())[:120] or "it ends early or is malformed"
        raise InputError(f"cannot be read as {kind} ({cause})", "correct it, or export it again") from None
    check_sites(crystal)
    if unnamed := sorted({label for label in crystal.labels if label.startswith(UNNAMED)}):
        notes.append(f"gives no element for {', '.join(unnamed)}, so an export calls those atoms X")
    return crystal, notes
