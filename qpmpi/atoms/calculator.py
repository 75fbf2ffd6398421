"""Any of ASE's calculators as an engine. It is asked for energies and forces, and nothing else."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms, units
from scipy.optimize import minimize

from qpmpi.arrays import Floats
from qpmpi.atoms.engine import (
    FIXED,
    FREE,
    MAX_EVALUATIONS,
    MAX_MOVE,
    SLIDING,
    Cooling,
    EngineError,
    Outcome,
    boxed,
)
from qpmpi.atoms.potential import Potential
from qpmpi.errors import InputError

_PICOSECOND = 1000 * units.fs


class CalculatorEngine:
    """``atom_energies`` gives each atom's energy where the calculator itself cannot."""

    def __init__(self, calculator: Any, name: str, atom_energies: Callable[[Atoms], Floats] | None = None):
        self.name, self._calculator = name, calculator
        if "energies" in getattr(calculator, "implemented_properties", ()):
            atom_energies = Atoms.get_potential_energies
        self._atom_energies = atom_energies

    def evaluate(self, atoms: Atoms) -> Outcome:
        return self._outcome(*self._attached(atoms))

    def minimise(self, atoms: Atoms, tolerance: float) -> Outcome:
        copy, offset = self._attached(atoms)

        def energy_and_gradient(positions: Floats) -> tuple[float, Floats]:
            copy.positions = positions.reshape(-1, 3)
            forces = self._forces(copy)
            return self._ask(Atoms.get_potential_energy, copy), -forces.ravel()

        # Each step is a sum of gradients, so it keeps the blocks rigid as they do.
        limits = {"gtol": tolerance, "ftol": 0, "maxfun": MAX_EVALUATIONS, "maxcor": 30}
        start = copy.positions.flatten()
        found = minimize(energy_and_gradient, start, jac=True, method="L-BFGS-B", options=limits)
        copy.positions = found.x.reshape(-1, 3)
        return self._outcome(copy, offset)

    def anneal(self, atoms: Atoms, cooling: Cooling) -> Outcome:
        """By the splitting BAOAB, whose positions stay accurate at long time steps."""
        copy, offset = self._attached(atoms)
        random, free = np.random.default_rng(cooling.seed), copy.get_tags() == FREE
        mass, step = copy.get_masses()[0], cooling.time_step * _PICOSECOND
        memory = np.exp(-cooling.time_step / cooling.damping_time)

        def thermal(kelvins: float) -> Floats:
            return random.normal(scale=np.sqrt(units.kB * kelvins / mass), size=(free.sum(), 3))

        velocities = np.zeros((len(copy), 3))
        velocities[free] = thermal(2 * cooling.hot)
        for kelvins in np.linspace(cooling.hot, cooling.cold, cooling.steps):
            velocities += step * self._forces(copy) / mass
            velocities /= np.maximum(step * np.linalg.norm(velocities, axis=1, keepdims=True) / MAX_MOVE, 1)
            copy.positions += step / 2 * velocities
            velocities[free] = memory * velocities[free] + np.sqrt(1 - memory**2) * thermal(kelvins)
            copy.positions += step / 2 * velocities
        return self._outcome(copy, offset)

    def close(self) -> None:
        """The calculator stays its owner's."""

    def _attached(self, atoms: Atoms) -> tuple[Atoms, Floats]:
        copy, offset = boxed(atoms)
        copy.calc = self._calculator
        return copy, offset

    def _forces(self, atoms: Atoms) -> Floats:
        forces, tags = np.array(self._ask(Atoms.get_forces, atoms), dtype=float), atoms.get_tags()
        forces[tags == FIXED] = 0
        if SLIDING in tags:
            forces[tags == SLIDING] = forces[tags == SLIDING].mean(axis=0)
        return forces

    def _outcome(self, atoms: Atoms, offset: Floats) -> Outcome:
        forces, energy = self._forces(atoms), float(self._ask(Atoms.get_potential_energy, atoms))
        energies = self._atom_energies and np.array(self._ask(self._atom_energies, atoms), dtype=float)
        return Outcome(atoms.positions - offset, energy, forces, energies)

    def _ask(self, question: Callable[[Atoms], Any], atoms: Atoms) -> Any:
        try:
            answer = question(atoms)
        except Exception as error:  # a calculator may raise anything
            raise EngineError(f"{self.name} said: {type(error).__name__}: {str(error)[:400]}") from error
        if not np.isfinite(answer).all():
            raise EngineError(f"{self.name} gave energies or forces that are not numbers")
        return answer


def matscipy_engine(potential: Potential, element: str) -> CalculatorEngine:
    """For a file of the kind eam/alloy or eam/fs, with no LAMMPS."""
    from matscipy.calculators.eam import EAM, read_eam
    from matscipy.neighbours import neighbour_list
    from scipy.interpolate import InterpolatedUnivariateSpline

    with tempfile.TemporaryDirectory() as folder:
        potential.place_files(Path(folder))
        try:
            _, header, embedding, density, pair = read_eam(
                str(Path(folder, "potential")), kind=potential.style
            )
        except (ValueError, IndexError, KeyError) as error:
            raise InputError(
                f"{potential.name} cannot be read ({error})", "is the file whole?", key="material.potential"
            ) from None

    def spline(table: Floats, spacing: float) -> Any:
        return InterpolatedUnivariateSpline(spacing * np.arange(len(table)), table)

    # Only the element's own tables are passed on, as the atomic numbers in such files are often wrong.
    own, spacing = list(header.symbols).index(element), header.distance_grid_spacing
    embed = spline(embedding[own], header.density_grid_spacing)
    spread = spline(density[own, own] if potential.style == "eam/fs" else density[own], spacing)
    repel = spline(pair[own, own], spacing)  # times the distance

    def atom_energies(atoms: Atoms) -> Floats:
        first, distances = neighbour_list("id", atoms, header.cutoff)
        pairs = np.bincount(first, repel(distances) / distances, len(atoms))
        return np.asarray(embed(np.bincount(first, spread(distances), len(atoms))) + pairs / 2)

    numbers = Atoms(element).numbers
    calculator = EAM(atomic_numbers=numbers, F=[embed], f=[spread], rep=[[repel]], cutoff=header.cutoff)
    return CalculatorEngine(calculator, "matscipy", atom_energies)
