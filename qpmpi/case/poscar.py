"""A crystal from a POSCAR or CONTCAR of VASP."""

import io
import re

from ase.io.vasp import read_vasp

from qpmpi.case.elements import UNNAMED, is_element, label_of
from qpmpi.case.unit_cell import check_count, checked_cell
from qpmpi.crystallography.crystal import Crystal
from qpmpi.errors import InputError


def read_poscar(text: str) -> tuple[Crystal, list[str]]:
    """The cell, and warnings about it."""
    title, _, rest = text.partition("\n")
    lines = [
        title,
        *(line for line in (re.split("[!#]", line)[0] for line in rest.split("\n")) if line.strip()),
    ]
    if len(lines) < 8:
        raise InputError(
            "is too short for a POSCAR, and is not a CIF or extended XYZ", "is it the right file?"
        )
    # Empty lines above the title are no part of the format, but an empty title is.
    if not title.strip() and not re.match(r"\s*[-+.\d]", lines[1]):
        del lines[0]
    names = [] if lines[5].split()[0].isdigit() else lines.pop(5).split()
    counts = [int(word) for word in lines[5].split()]
    check_count(sum(counts))
    notes = []
    if names and len(names) < len(counts):
        raise InputError("does not name an element for each count of atoms", "correct it")
    kinds = [label_of(name) for name in names]
    if not names and len(kinds := lines[0].split()) == len(counts) and all(map(is_element, kinds)):
        notes.append(f"has no line of elements, so {' '.join(kinds)} is taken from its title")
    elif not names:
        kinds = [f"{UNNAMED}{number + 1}" for number in range(len(counts))]
    # Stand-ins spare ASE its search for a POTCAR and any unusual name.
    lines.insert(5, "H " * len(counts))
    # Velocities may follow the positions.
    end = 8 + lines[7].lstrip().lower().startswith("s") + sum(counts)
    if len(lines) < end:
        raise InputError(f"has fewer than the {sum(counts)} positions that it announces", "is it complete?")
    atoms = read_vasp(io.StringIO("\n".join(lines[:end])))
    labels = tuple(kind for kind, count in zip(kinds, counts, strict=False) for _ in range(count))
    return Crystal(checked_cell(atoms.cell), atoms.get_scaled_positions(), labels), notes
