"""What a search for a boundary's atoms finds. Energies are in J/m^2, and lengths in angstroms."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from ase import Atoms

from qpmpi.arrays import Floats
from qpmpi.atoms.engine import Outcome
from qpmpi.atoms.slab import Slab
from qpmpi.crystallography.approximants import Approximant

PERIODIC_CELL, APPROXIMANTS, OPEN_PATCHES = "periodic cell", "periodic approximants", "open patches"


@dataclass(frozen=True, eq=False)
class Structure:
    """Relaxed atoms, with their species, their grains and the engine's tags."""

    atoms: Atoms
    energy: float  # of the boundary
    total: float  # of all the atoms, in eV
    energies: Floats | None  # (atom,), in eV
    unbalanced: float | None = None  # the largest force in eV per angstrom, if it did not converge

    @classmethod
    def of(cls, atoms: Atoms, energy: float, outcome: Outcome) -> "Structure":
        force = None if outcome.converged else float(np.abs(outcome.forces).max())
        return cls(atoms, energy, outcome.energy, outcome.energies, force)


@dataclass(frozen=True, eq=False)
class Phase:
    """One distinct structure of a periodic cell."""

    slab: Slab
    structure: Structure
    count: int  # the trials that ended in it
    measured: bool  # whether it was minimised in a thick slab, and not only in the search's thin one

    @property
    def energy(self) -> float:
        return self.structure.energy


@dataclass(frozen=True, eq=False)
class Finding:
    method: str
    energy: float
    errors: dict[str, float]  # which add up
    excess_volume: float  # for unit area
    excess_volume_error: float
    structure: Structure  # the one that stands for the boundary
    candidates: list[dict[str, Any]]  # all that was tried
    minimisations: int
    phases: list[Phase] = field(default_factory=list)  # lowest first, in the cell of ``structure``
    cells: list[tuple[Approximant, "Finding"]] = field(default_factory=list)  # that of ``structure`` first
    notes: list[str] = field(default_factory=list)

    @property
    def error(self) -> float:
        return sum(self.errors.values())
