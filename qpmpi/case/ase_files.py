"""A crystal from the formats that ASE helps to parse: a POSCAR or CONTCAR of VASP, and extended XYZ."""

import io
import re

import numpy as np
from ase.data import chemical_symbols
from ase.io.extxyz import key_val_str_to_dict, parse_properties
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


def read_extended_xyz(text: str) -> tuple[Crystal, list[str]]:
    """The cell, and warnings about it."""
    first, *lines = (line for line in text.split("\n") if line.strip())
    count = int(first)
    if not lines or not re.search(r"\blattice\s*=", lines[0], re.I):
        raise InputError(
            "is an XYZ file with no cell", 'add Lattice="ax ay az bx by bz cx cy cz" to its second line'
        )
    check_count(count)
    rows = [line.split() for line in lines[1:]]
    if len(rows) < count:
        raise InputError(f"has fewer than the {count} positions that it announces", "is it complete?")
    if len(rows) > count:
        raise InputError(f"goes on after the {count} atoms that it announces", "keep one structure")
    keys = key_val_str_to_dict(re.sub(r"\blattice(?=\s*=)", "Lattice", lines[0], flags=re.I))
    cell = checked_cell(keys["Lattice"].T)
    keys = {key.lower(): value for key, value in keys.items()}

    starts, width = {}, 0
    for name, (_, columns) in parse_properties(keys.get("properties", "species:S:1:pos:R:3"))[0].items():
        starts[name.lower()], width = width, width + columns
    if "pos" not in starts or not starts.keys() & {"species", "z"} or min(map(len, rows)) < width:
        raise InputError(
            "lacks the species or the position of an atom", "check its Properties and its columns"
        )
    names = [row[starts.get("species", starts.get("z", 0))] for row in rows]
    # A number in the column of species is a type of LAMMPS, not an atomic number.
    labels = tuple(label_of(name if "species" in starts else chemical_symbols[int(name)]) for name in names)
    positions = np.array([row[starts["pos"] :][:3] for row in rows], dtype=float)
    is_periodic = np.all(keys.get("pbc", True))
    notes = [] if is_periodic else ["its pbc is not all true, but it is repeated along all three edges"]
    return Crystal(cell, np.linalg.solve(cell, positions.T).T % 1, labels), notes
