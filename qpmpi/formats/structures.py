"""Atoms in the files of atomistic programs: extended XYZ, LAMMPS data and POSCAR."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TextIO

import ase
import numpy as np
from ase.calculators.lammps import Prism
from ase.data import atomic_masses, atomic_numbers, chemical_symbols

from qpmpi.arrays import Floats, Integers
from qpmpi.formats.outputs import writing
from qpmpi.formats.xyz import rows_of, write_xyz


def write_extended_xyz(path: Path, atoms: ase.Atoms) -> None:
    write_xyz(
        path,
        atoms.positions,
        species=atoms.get_chemical_symbols(),
        columns={
            name: values for name, values in atoms.arrays.items() if name not in ("numbers", "positions")
        },
        cell=atoms.cell.array,
        pbc=atoms.pbc,
        info={key: value for key, value in atoms.info.items() if key != "notes"},
    )


def write_lammps(path: Path, atoms: ase.Atoms, elements: Sequence[str] | None = None) -> None:
    """For ``atom_style atomic``. ``elements`` has one for each type, or "" for a type that is not used; by
    default they are the atoms' own, in alphabetical order.

    LAMMPS wants the first edge along x and the second in the xy plane, so the cell may be turned.
    """
    prism = Prism(atoms.cell.array)
    box = np.where(np.abs(prism.cell) < 1e-9, 0, prism.cell)
    # Tilts are brought within half an edge. ASE's own reduction lets round-off decide one of exactly a half.
    for edge, base in ((2, 1), (2, 0), (1, 0)):
        if atoms.pbc[edge] and atoms.pbc[base]:
            box[edge] -= np.rint((box[edge, base] / box[base, base]).round(9)) * box[base]
            box[edge, base] = np.clip(box[edge, base], -box[base, base] / 2, box[base, base] / 2)
    fractions = prism.vector_to_lammps(atoms.positions) @ np.linalg.inv(box)
    positions = np.where(atoms.pbc, fractions.round(10) % 1, fractions) @ box
    low = np.zeros(3)
    if atoms.info.get("dimension") == 2:
        low[2], positions[:, 2] = -box[2, 2] / 2, 0
    symbols, types = _types(atoms, elements)
    lines = [
        _title(atoms, flat_is_periodic=True),
        "",
        f"{len(atoms)} atoms",
        f"{len(symbols)} atom types",
        "",
    ]
    for axis, start, length in zip("xyz", low.tolist(), box.diagonal().tolist(), strict=True):
        lines.append(f"{start!r} {start + length!r} {axis}lo {axis}hi")
    if (tilts := box[[1, 2, 2], [0, 0, 1]]).any():
        lines.append(" ".join(map(repr, tilts.tolist())) + " xy xz yz")
    lines += ["", "Masses", ""]
    for number, name in enumerate((symbol or "X" for symbol in symbols), 1):
        lines.append(f"{number} {atomic_masses[atomic_numbers[name]]} # {name}")
    lines += ["", "Atoms # atomic", ""]
    with writing(path) as draft, draft.open("w", newline="\n") as stream:
        columns = [np.arange(1, len(atoms) + 1), types + 1, *positions.T]
        _write(stream, lines, "%d %d %.10f %.10f %.10f\n", columns)


def write_poscar(path: Path, atoms: ase.Atoms) -> None:
    """Atoms that the array ``held`` marks are fixed by selective dynamics."""
    symbols, types = _types(atoms)
    order, held = np.argsort(types, kind="stable"), atoms.arrays.get("held", np.zeros(0))
    lines = [_title(atoms), "1.0", *(" ".join(f"{entry:.12f}" for entry in edge) for edge in atoms.cell)]
    lines += [" ".join(symbols), " ".join(map(str, np.bincount(types)))]
    line, columns = "%.10f %.10f %.10f", list(atoms.positions[order].T)
    if held.any():
        lines.append("Selective dynamics")
        line, columns = f"{line} %s", [*columns, np.where(held[order], "F F F", "T T T")]
    with writing(path) as draft, draft.open("w", newline="\n") as stream:
        _write(stream, [*lines, "Cartesian"], f"{line}\n", columns)


def _types(atoms: ase.Atoms, elements: Sequence[str] | None = None) -> tuple[Sequence[str], Integers]:
    """The elements, by default in alphabetical order, and each atom's place among them."""
    numbers, kinds = np.unique(atoms.numbers, return_inverse=True)
    present = [chemical_symbols[number] for number in numbers]
    elements = elements or sorted(present)
    return elements, np.array([elements.index(symbol) for symbol in present])[kinds]


def _title(atoms: ase.Atoms, *, flat_is_periodic: bool = False) -> str:
    """These formats have no flags for periodicity, so their title line says it in the words of LAMMPS."""
    flat = atoms.info.get("dimension") == 2
    periodic = [*atoms.pbc[:2], atoms.pbc[2] or (flat and flat_is_periodic)]
    parts = ["qpmpi" if atoms.info.get("converged", True) else "qpmpi NOT CONVERGED"]
    if flat:
        parts.append("dimension 2")
    if "degrees_off" in atoms.info:
        parts.append("approximant {degrees_off:.3f} degrees off, strain {strain:.3%}".format(**atoms.info))
    parts.append("boundary " + " ".join("p" if flag else "f" for flag in periodic))
    return "; ".join([*parts, f"lengths in {atoms.info.get('units', 'angstrom')}"])


def _write(stream: TextIO, heading: list[str], line: str, columns: list[Floats]) -> None:
    stream.write("\n".join(heading) + "\n")
    stream.writelines(line % row for row in rows_of(columns))


WRITERS: dict[str, Callable[[Path, ase.Atoms], None]] = {
    "xyz": write_extended_xyz,
    "lammps": write_lammps,
    "poscar": write_poscar,
}
