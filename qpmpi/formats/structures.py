"""Atoms in the files of atomistic programs: extended XYZ, LAMMPS data and POSCAR."""

import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import ase
import numpy as np
from ase.io.lammpsdata import write_lammps_data
from ase.io.vasp import write_vasp

from qpmpi.analysis.atoms import Atoms
from qpmpi.analysis.supercell import Cut
from qpmpi.arrays import Floats
from qpmpi.formats.outputs import writing
from qpmpi.formats.xyz import write_xyz


@dataclass(frozen=True, eq=False)
class Structure:
    """Atoms in a cell. The files put the cell's corner at zero, and multiply every length by ``scale``."""

    atoms: Atoms
    species: Any  # (atom,): chemical symbols
    cell: Cut
    scale: float
    units: str
    name: str
    converged: bool

    @property
    def positions(self) -> Floats:
        fractions = (self.atoms.positions - self.cell.corner) @ np.linalg.inv(self.cell.edges)
        return np.where(self.cell.periodic, fractions.round(9) % 1, fractions) @ self.cell.edges * self.scale

    def for_ase(self, order: Any = slice(None)) -> ase.Atoms:
        edges = self.cell.edges * self.scale
        return ase.Atoms(self.species[order], self.positions[order], cell=edges, pbc=self.cell.periodic)

    @property
    def title(self) -> str:
        """These formats have no flags for periodicity, so their title line says it in the words of LAMMPS."""
        boundary = " ".join("p" if periodic else "f" for periodic in self.cell.periodic)
        return f"qpmpi{' NOT CONVERGED' * (not self.converged)}; boundary {boundary}; lengths in {self.units}"


def write_extended_xyz(path: Path, structure: Structure) -> None:
    atoms, cell = structure.atoms, structure.cell
    write_xyz(
        path,
        structure.positions,
        species=structure.species,
        columns={"grain": atoms.grains, "site": atoms.sites, "height": atoms.heights},
        cell=cell.edges * structure.scale,
        pbc=cell.periodic,
        info={
            "name": structure.name,
            "converged": structure.converged,
            "units": structure.units,
            "corner": cell.corner * structure.scale,
        },
    )


def write_lammps(path: Path, structure: Structure) -> None:
    """A cell whose second edge is not along y is turned about x, as LAMMPS requires."""
    write_lammps_data(text := io.StringIO(), structure.for_ase(), masses=True, atom_style="atomic")
    _write_titled(path, structure.title, text.getvalue())


def write_poscar(path: Path, structure: Structure) -> None:
    write_vasp(text := io.StringIO(), structure.for_ase(np.argsort(structure.species, kind="stable")))
    _write_titled(path, structure.title, text.getvalue())


def _write_titled(path: Path, title: str, text: str) -> None:
    with writing(path) as draft:
        draft.write_text(title + text[text.index("\n") :])


WRITERS = {"xyz": write_extended_xyz, "lammps": write_lammps, "poscar": write_poscar}
