"""What passes between a search for the lowest structure and the runner that carries it out."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from ase import Atoms

from qpmpi.atoms.engine import Cooling, Engine, EngineError, Outcome, OutOfRange
from qpmpi.runner.tasks import Strategy

T = TypeVar("T")

#: Tolerances for forces, in eV per angstrom: to rank structures, and to report one
ROUGH, FINE = 5e-3, 1e-3
_FIRST_STRETCH = 50  # evaluations of the forces, after which a structure's rank is roughly known


@dataclass(frozen=True, eq=False)
class Task:
    """One minimisation, which may begin with an anneal; or, with no tolerance, one evaluation."""

    atoms: Atoms
    tolerance: float | None = None
    cooling: Cooling | None = None
    ceiling: float = np.inf  # in eV: a minimisation that is still above it after a first stretch is given up
    energies: bool = False  # whether each atom's energy is wanted

    def carried_out(self, engine: Engine) -> Outcome:
        """Atoms that are out of the potential's range stay where they are, with an infinite energy."""
        atoms = self.atoms.copy()
        try:
            if self.tolerance is None:
                return engine.evaluate(atoms, energies=self.energies)
            if self.cooling:
                atoms.positions = engine.anneal(atoms, self.cooling).positions
            if self.ceiling < np.inf:
                first = engine.minimise(
                    atoms, self.tolerance, evaluations=_FIRST_STRETCH, energies=self.energies
                )
                if first.converged or first.energy > self.ceiling:
                    return first
                atoms.positions = first.positions
            return engine.minimise(atoms, self.tolerance, energies=self.energies)
        except OutOfRange:
            return Outcome(self.atoms.positions, np.inf, np.zeros_like(self.atoms.positions), converged=False)


def side_by_side(searches: Sequence[Strategy[T]]) -> Strategy[list[T]]:
    """Several searches as one, whose lists are longer and so keep more ranks busy."""
    results: dict[int, T] = {}
    answers: dict[int, list[Outcome] | None] = dict.fromkeys(range(len(searches)))
    while True:
        asked = {}
        for number, answer in answers.items():
            try:
                asked[number] = next(searches[number]) if answer is None else searches[number].send(answer)
            except StopIteration as end:
                results[number] = end.value
        if not asked:
            return [results[number] for number in range(len(searches))]
        outcomes = iter((yield [task for tasks in asked.values() for task in tasks]))
        answers = {number: [next(outcomes) for _ in tasks] for number, tasks in asked.items()}


def within_range(found: Iterable[T], energy: Callable[[T], float]) -> list[T]:
    """Those that have an energy, of which there must be one."""
    if kept := [each for each in found if energy(each) < np.inf]:
        return kept
    raise EngineError("each structure was too crowded for the potential's tables, or lost atoms")
