"""The one interface to programs that compute forces. Units are angstroms, eV and picoseconds.

Atoms are `ase.Atoms` of the elements for which the engine was opened, and their tags say how each may move.
Only their periodic edges matter, and they may lie outside their cell. An outcome depends on what was asked
alone, and not on what the engine did before.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from ase import Atoms

from qpmpi.arrays import Floats
from qpmpi.errors import InputError, StorageError

#: The tags. All atoms tagged SLIDING move as one rigid block, which does not turn.
FREE, FIXED, SLIDING = 0, 1, 2
MAX_EVALUATIONS = 3000  # of one minimisation
MAX_MOVE = 0.5  # of an atom in one step of an anneal, lest a rare hard collision blow the atoms apart
VACUUM = 10.0  # on each open face

#: An engine calls this several times a second. Whatever it raises ends the work, and is passed on.
Interrupt = Callable[[], None]


def uninterrupted() -> None:
    """The `Interrupt` of work that nothing stops."""


class EngineError(StorageError):
    """The engine failed in the middle of the work; what was finished before is kept (exit 1)."""


class OutOfRange(EngineError):
    """The potential fails on these atoms, which are too crowded for it or flew apart. Others will do."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """Where an engine left the atoms. Positions are never wrapped into the cell."""

    positions: Floats  # (atom, 3)
    energy: float
    forces: Floats  # (atom, 3), less what holds the FIXED and SLIDING atoms
    energies: Floats | None = None  # (atom,), if they were asked for and the engine can tell them
    converged: bool = True  # false for a minimisation that left a force above its tolerance
    evaluations: int = 0  # of the forces, in a minimisation or an anneal
    stress: Floats | None = None  # (3, 3), positive in tension, if it was asked for and can be told


@dataclass(frozen=True)
class Cooling:
    """Langevin dynamics of the FREE atoms, at a temperature that falls evenly.

    Only a structure is wanted, so all atoms are given the mass of the heaviest.
    """

    hot: float  # in kelvins
    cold: float
    steps: int
    time_step: float
    damping_time: float
    seed: int  # from 1


class Engine(Protocol):
    name: str

    @property
    def cutoff(self) -> float | None:
        """The distance beyond which atoms add nothing to each other's energy, if it can be known."""

    def evaluate(self, atoms: Atoms, *, energies: bool = False, stress: bool = False) -> Outcome:
        """The stress is that of a cell that is periodic along all its edges."""

    def minimise(
        self, atoms: Atoms, tolerance: float, *, evaluations: int = MAX_EVALUATIONS, energies: bool = False
    ) -> Outcome:
        """Go downhill until no component of a force is above ``tolerance``, or for about ``evaluations``."""

    def anneal(self, atoms: Atoms, cooling: Cooling) -> Outcome: ...

    def close(self) -> None: ...


def boxed(atoms: Atoms) -> tuple[Atoms, Floats]:
    """A copy in a cell that has vacuum beyond each open face, and how far the atoms were moved for that."""
    edges, offset = enclosing_cell(atoms)
    copy = atoms.copy()
    copy.set_cell(edges)
    copy.translate(offset)
    return copy, offset


def enclosing_cell(atoms: Atoms) -> tuple[Floats, Floats]:
    """The edges and the offset of `boxed`."""
    edges = np.array(atoms.cell)
    fractions, margins = atoms.positions @ np.linalg.inv(edges), VACUUM / np.linalg.norm(edges, axis=1)
    low = np.where(atoms.pbc, 0, fractions.min(axis=0) - margins)
    high = np.where(atoms.pbc, 1, fractions.max(axis=0) + margins)
    return edges * (high - low)[:, None], -low @ edges


def adding_up_to(energy: float, energies: Floats | None) -> Floats | None:
    """The atoms' energies, unless they leave out a part of the total, such as that of the lone atoms."""
    if energies is not None and np.isclose(energies.mean(), energy / len(energies), rtol=1e-5, atol=1e-4):
        return energies
    return None


def check_elements(atoms: Atoms, elements: Sequence[str]) -> None:
    """It raises InputError for atoms of an element other than these."""
    from ase.data import chemical_symbols

    for number in np.unique(atoms.numbers):
        if (symbol := chemical_symbols[number]) not in elements:
            raise InputError(
                f"the potential was read for {', '.join(filter(None, elements))}, and not for {symbol}",
                f"choose a potential that has {symbol} too",
                key="material",
            )
