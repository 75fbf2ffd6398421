"""The one interface to programs that compute forces. Units are angstroms, eV and picoseconds.

Atoms are `ase.Atoms` of one element, whose tags say how each may move. Only their periodic edges matter, and
they may lie outside their cell.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from ase import Atoms

from qpmpi.arrays import Floats
from qpmpi.errors import StorageError

#: The tags. All atoms tagged SLIDING move as one rigid block, which does not turn.
FREE, FIXED, SLIDING = 0, 1, 2
MAX_EVALUATIONS = 3000  # of one minimisation
MAX_MOVE = 0.5  # of an atom in one step of an anneal, lest a rare hard collision blow the atoms apart
VACUUM = 10.0  # on each open face


class EngineError(StorageError):
    """The engine failed in the middle of the work; what was finished before is kept (exit 1)."""


class OutOfRange(EngineError):
    """These atoms are too crowded for the potential's tables, or flew apart. Others may well do."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """Where an engine left the atoms. Positions are never wrapped into the cell."""

    positions: Floats  # (atom, 3)
    energy: float
    forces: Floats  # (atom, 3), less what holds the FIXED and SLIDING atoms
    energies: Floats | None  # (atom,), if the engine can tell them


@dataclass(frozen=True)
class Cooling:
    """Langevin dynamics of the FREE atoms, at a temperature that falls evenly."""

    hot: float  # in kelvins
    cold: float
    steps: int
    time_step: float
    damping_time: float
    seed: int  # from 1


class Engine(Protocol):
    name: str

    def evaluate(self, atoms: Atoms) -> Outcome: ...

    def minimise(self, atoms: Atoms, tolerance: float) -> Outcome:
        """Go downhill until no component of a force is above ``tolerance``, or for MAX_EVALUATIONS."""

    def anneal(self, atoms: Atoms, cooling: Cooling) -> Outcome: ...

    def close(self) -> None: ...


def boxed(atoms: Atoms) -> tuple[Atoms, Floats]:
    """A copy in a cell that has vacuum beyond each open face, and how far the atoms were moved for that."""
    copy, edges = atoms.copy(), np.array(atoms.cell)
    fractions, margins = atoms.positions @ np.linalg.inv(edges), VACUUM / np.linalg.norm(edges, axis=1)
    low = np.where(atoms.pbc, 0, fractions.min(axis=0) - margins)
    high = np.where(atoms.pbc, 1, fractions.max(axis=0) + margins)
    copy.set_cell(edges * (high - low)[:, None])
    copy.translate(offset := -low @ edges)
    return copy, offset
