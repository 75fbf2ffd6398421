"""Any of ASE's calculators as an engine. It is asked only for what the work needs."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from ase import Atoms, units

from qpmpi.arrays import Floats
from qpmpi.atoms.descent import descend
from qpmpi.atoms.elements import usual_crystal
from qpmpi.atoms.engine import (
    FIXED,
    FREE,
    MAX_EVALUATIONS,
    MAX_MOVE,
    SLIDING,
    Cooling,
    EngineError,
    Interrupt,
    Outcome,
    OutOfRange,
    adding_up_to,
    boxed,
    check_elements,
    uninterrupted,
)

_PICOSECOND = 1000 * units.fs
_CUTOFF_NAMES = ("cutoff", "_db_cutoff", "r_max", "rc_list", "rc")  # as calculators of several makers call it


class CalculatorEngine:
    def __init__(
        self, calculator: Any, name: str, elements: Sequence[str], interrupt: Interrupt = uninterrupted
    ) -> None:
        self.name, self._calculator = name, calculator
        self._elements, self._interrupt = tuple(elements), interrupt

    @property
    def cutoff(self) -> float | None:
        self.evaluate(usual_crystal(self._elements[0]))  # some settle it only once they have seen atoms
        parameters = getattr(self._calculator, "parameters", None)
        for name in _CUTOFF_NAMES:
            stated = parameters.get(name) if isinstance(parameters, dict) else None
            if isinstance(value := getattr(self._calculator, name, stated), Real) and float(value) > 0:
                return float(value)
        return None

    def evaluate(self, atoms: Atoms, *, energies: bool = False, stress: bool = False) -> Outcome:
        with self._attached(atoms) as (copy, offset):
            outcome = self._outcome(copy, offset, energies)
            if stress:
                return replace(outcome, stress=self._if_given("stress", _stress, copy, (3, 3)))
            return outcome

    def minimise(
        self, atoms: Atoms, tolerance: float, *, evaluations: int = MAX_EVALUATIONS, energies: bool = False
    ) -> Outcome:
        with self._attached(atoms) as (copy, offset):

            def forces_at(positions: Floats) -> Floats:
                copy.positions = positions
                return self._forces(copy)

            copy.positions, count = descend(forces_at, copy.positions.copy(), tolerance, evaluations)
            outcome = self._outcome(copy, offset, energies)
        return replace(outcome, converged=bool(np.abs(outcome.forces).max() <= tolerance), evaluations=count)

    def anneal(self, atoms: Atoms, cooling: Cooling) -> Outcome:
        """By the splitting BAOAB, whose positions stay accurate at long time steps."""
        random, free = np.random.default_rng(cooling.seed), atoms.get_tags() == FREE
        mass, step = atoms.get_masses().max(), cooling.time_step * _PICOSECOND
        memory = np.exp(-cooling.time_step / cooling.damping_time)

        def thermal(kelvins: float) -> Floats:
            return random.normal(scale=np.sqrt(units.kB * kelvins / mass), size=(free.sum(), 3))

        velocities = np.zeros((len(atoms), 3))
        velocities[free] = thermal(2 * cooling.hot)
        with self._attached(atoms) as (copy, offset):
            for kelvins in np.linspace(cooling.hot, cooling.cold, cooling.steps):
                velocities += step * self._forces(copy) / mass
                moves = step * np.linalg.norm(velocities, axis=1, keepdims=True)
                velocities /= np.maximum(moves / MAX_MOVE, 1)
                copy.positions += step / 2 * velocities
                velocities[free] = memory * velocities[free] + np.sqrt(1 - memory**2) * thermal(kelvins)
                copy.positions += step / 2 * velocities
            return replace(self._outcome(copy, offset, energies=False), evaluations=cooling.steps + 1)

    def close(self) -> None:
        """The calculator stays its owner's."""

    @contextmanager
    def _attached(self, atoms: Atoms) -> Iterator[tuple[Atoms, Floats]]:
        """A failure is put down to these atoms only if the calculator still works on a plain crystal."""
        check_elements(atoms, self._elements)
        try:
            yield self._fresh(atoms)
        except OutOfRange:
            try:
                for element in set(atoms.symbols):
                    self._forces(self._fresh(usual_crystal(element))[0])
            except OutOfRange as error:
                raise EngineError(error.cause) from error.__cause__
            raise

    def _fresh(self, atoms: Atoms) -> tuple[Atoms, Floats]:
        copy, offset = boxed(atoms)
        copy.set_constraint()
        with suppress(Exception):  # not every calculator can forget its last atoms
            self._calculator.reset()
        return copy, offset

    def _forces(self, atoms: Atoms) -> Floats:
        forces, tags = self._numbers(Atoms.get_forces, atoms), atoms.get_tags()
        forces[tags == FIXED] = 0
        if SLIDING in tags:
            forces[tags == SLIDING] = forces[tags == SLIDING].mean(axis=0)
        return forces

    def _outcome(self, atoms: Atoms, offset: Floats, energies: bool) -> Outcome:
        forces, energy = self._forces(atoms), self._numbers(Atoms.get_potential_energy, atoms).item()
        outcome = Outcome(atoms.positions - offset, energy, forces)
        if energies:
            each = self._if_given("energies", Atoms.get_potential_energies, atoms, (len(atoms),))
            return replace(outcome, energies=adding_up_to(energy, each))
        return outcome

    def _if_given(
        self, name: str, question: Callable[[Atoms], Any], atoms: Atoms, shape: tuple[int, ...]
    ) -> Floats | None:
        """Some calculators list a property that they do not give."""
        if name in getattr(self._calculator, "implemented_properties", ()):
            with suppress(OutOfRange):
                if (answer := self._numbers(question, atoms)).shape == shape:
                    return answer
        return None

    def _numbers(self, question: Callable[[Atoms], Any], atoms: Atoms) -> Floats:
        self._interrupt()
        try:
            if atoms.calc is None:
                atoms.calc = self._calculator
            answer = np.array(question(atoms), dtype=float)
        except Exception as error:  # a calculator may raise anything
            is_the_machines = isinstance(error, MemoryError) or "out of memory" in str(error).lower()
            cause = f"{self.name} said: {type(error).__name__}: {str(error)[:400]}"
            raise (EngineError if is_the_machines else OutOfRange)(cause) from error
        if not np.isfinite(answer).all():
            raise OutOfRange(f"{self.name} gave energies or forces that are not numbers")
        return answer


def _stress(atoms: Atoms) -> Floats:
    return np.asarray(atoms.get_stress(voigt=False))
