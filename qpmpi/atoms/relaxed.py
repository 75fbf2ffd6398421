"""A boundary's relaxed atoms, with the two perfect crystals that continue them, and their potential.

Lengths are in angstroms and energies in eV. The boundary is normal to x, and lies at x = 0.
"""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from ase import Atoms
from ase.data import atomic_numbers

from qpmpi.arrays import Flags, Floats, Integers
from qpmpi.atoms.choice import open_engine
from qpmpi.atoms.elements import neighbour_distance
from qpmpi.atoms.engine import FREE, Engine
from qpmpi.atoms.local_structure import STRUCTURES
from qpmpi.atoms.potential import Potential, find_potential
from qpmpi.case.schema import MaterialKeys
from qpmpi.crystallography.crystal import Crystal
from qpmpi.errors import InputError
from qpmpi.runner.request import other_inputs

ON_SITE = 0.3  # in neighbour distances


@dataclass(frozen=True, eq=False)
class Bulk:
    """The perfect crystal on one side, placed so that the held atoms of that side are on its sites."""

    element: str
    phase: str
    lattice_constant: float  # a, without the strain that an approximant has
    energy: float  # of an atom, likewise
    crystal: Crystal

    @property
    def distance(self) -> float:
        """Between nearest neighbours."""
        return neighbour_distance(self.phase, self.lattice_constant)

    def nearest_sites(self, points: Floats) -> Floats:
        """(point, 3). They are the nearest for all points that are within `ON_SITE` of a site."""
        cell = self.crystal.cell
        indices = (points - self.crystal.positions[:, None]) @ np.linalg.inv(cell).T
        steps = (np.rint(indices) - indices) @ cell.T
        return np.asarray(points + steps[(steps**2).sum(axis=2).argmin(axis=0), np.arange(len(points))])

    def misfits(self, points: Floats) -> Floats:
        """How far each point is from a site, in neighbour distances."""
        return np.asarray(np.linalg.norm(self.nearest_sites(points) - points, axis=1) / self.distance)

    def atoms_at(self, points: Floats, side: int) -> Atoms:
        """Free atoms of this crystal, with the arrays of a `RelaxedBoundary`."""
        count = len(points)
        atoms = Atoms(np.full(count, atomic_numbers[self.element]), points, tags=np.full(count, FREE))
        atoms.new_array("grain", np.full(count, side))
        atoms.new_array("excess_energy", np.zeros(count))
        atoms.new_array("structure", np.full(count, STRUCTURES.index(self.phase)))
        return atoms


@dataclass(frozen=True, eq=False)
class RelaxedBoundary:
    """``atoms`` has the engine's tags, and three arrays.

    ``grain`` is 0 on the left and 1 on the right. ``excess_energy`` is an atom's energy above its bulk's, and
    ``structure`` its place in `STRUCTURES`; a held atom counts as bulk in both. The atoms are periodic along
    the second and the third edge of their cell, unless they are an open patch.
    """

    atoms: Atoms
    bulks: tuple[Bulk, Bulk]
    joules_per_m2: float  # of these very atoms
    folder: Path
    summary: dict[str, Any]
    request: dict[str, Any]  # the case that the user gave, and the checksums of its files
    number: int = 1  # among the boundary's phases
    has_energies: bool = True  # if not, each excess energy is zero
    degrees_off: float | None = None  # of an approximant, from the boundary that was asked for
    strain: float | None = None

    @property
    def held(self) -> Flags:
        return np.asarray(self.atoms.get_tags() != FREE)

    @property
    def grains(self) -> Integers:
        return self.atoms.arrays["grain"]

    @property
    def is_patch(self) -> bool:
        """Also for a strip, which the earliest releases made of a boundary with one period."""
        return not self.atoms.pbc[1:].all()

    @property
    def area(self) -> float:
        return float(self.atoms.cell.area(0))

    @property
    def distance(self) -> float:
        """The mean of the two crystals' neighbour distances."""
        return sum(bulk.distance for bulk in self.bulks) / 2

    @property
    def unit(self) -> float:
        """The left grain's a, in which users give lengths."""
        return self.bulks[0].lattice_constant

    @property
    def elements(self) -> list[str]:
        """In alphabetical order."""
        return sorted({bulk.element for bulk in self.bulks})

    @property
    def keys(self) -> MaterialKeys:
        """The case's ``[material]``. A potential that has left its place is looked for by its name."""
        table = dict(self.request["case"]["material"])
        for key in ("potential", "library"):
            if isinstance(names := table.get(key), str):
                table[key] = self._found(names)
            elif names:
                table[key] = list(map(self._found, names))
        return msgspec.convert(table, MaterialKeys)

    def potential(self, elements: list[str] | None = None) -> Potential:
        """The one that relaxed the atoms, read for these elements. InputError tells why it cannot be had."""
        before = self.request.get("structures") or {}
        if "calculator" in before:
            raise InputError(
                "its atoms were relaxed by an ASE calculator, which is not stored",
                "give it again in Python, as calculator=",
                key=self.folder,
            )
        potential = find_potential(self.keys, elements or self.elements)
        if other_inputs(before, before | potential.checksums):
            raise InputError(
                f"{potential.name} has changed since the atoms were relaxed",
                "put the earlier file back, or run `qpmpi energy` again with --force",
                key="material.potential",
            )
        return potential

    def open_engine(self, calculator: Any = None, elements: list[str] | None = None) -> Engine:
        """With `potential`, or else an ASE calculator. Close it after use."""
        potential = self.potential(elements) if calculator is None else None
        return open_engine(self.keys, calculator, elements=elements or self.elements, potential=potential)

    def with_atoms(self, atoms: Atoms) -> "RelaxedBoundary":
        return replace(self, atoms=atoms)

    def _found(self, path: str) -> str:
        if not os.path.isabs(path) or os.path.isfile(path):
            return path
        name = os.path.basename(path)
        near = (folder / name for folder in (self.folder, *self.folder.parents[:2], Path.cwd()))
        return next((str(each) for each in near if os.path.isfile(each)), name)
