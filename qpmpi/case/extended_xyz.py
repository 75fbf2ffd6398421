"""A crystal from extended XYZ."""

import re

import numpy as np
from ase.data import chemical_symbols
from ase.io.extxyz import key_val_str_to_dict, parse_properties

from qpmpi.case.elements import label_of
from qpmpi.case.unit_cell import check_count, checked_cell
from qpmpi.crystallography.crystal import Crystal
from qpmpi.errors import InputError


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
    notes = ["its pbc is not all true, but it is repeated along all three edges"] * (
        not np.all(keys.get("pbc", True))
    )
    return Crystal(cell, np.linalg.solve(cell, positions.T).T % 1, labels), notes
