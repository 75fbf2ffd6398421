"""What passes between a search for the lowest structure and the executor that carries it out."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from ase import Atoms

from qpmpi.atoms.engine import Cooling, Engine, EngineError, Outcome, OutOfRange

T = TypeVar("T")

#: Tolerances for forces, in eV per angstrom: to rank structures, and to report one
ROUGH, FINE = 1e-2, 1e-3


@dataclass(frozen=True, eq=False)
class Task:
    """One minimisation to a tolerance, or one anneal."""

    atoms: Atoms
    how: float | Cooling

    def carried_out(self, engine: Engine) -> Outcome:
        """Atoms that are out of the potential's range stay where they are, with an infinite energy."""
        try:
            if isinstance(self.how, Cooling):
                return engine.anneal(self.atoms, self.how)
            return engine.minimise(self.atoms, self.how, energies=True)
        except OutOfRange:
            return Outcome(self.atoms.positions, np.inf, np.zeros_like(self.atoms.positions), None)


def within_range(found: Iterable[T], energy: Callable[[T], float]) -> list[T]:
    """Those that have an energy, of which there must be one."""
    if kept := [each for each in found if energy(each) < np.inf]:
        return kept
    raise EngineError("each structure was too crowded for the potential's tables, or lost atoms")


@dataclass(frozen=True, eq=False)
class Finding:
    """A boundary under a potential. Energies are in J/m^2."""

    method: str
    energy: float
    errors: dict[str, float]  # which add up
    excess_volume: float  # for unit area, in angstroms
    atoms: Atoms  # the structure, tagged with what was held ...
    outcome: Outcome  # ... and its energies
    candidates: list[dict[str, Any]]  # all that was tried
    notes: list[str] = field(default_factory=list)
