"""The perfect crystal under a potential: its lattice constants, its energy, and whether it is stable."""

import dataclasses
import itertools
from collections.abc import Callable

import numpy as np
from ase import Atoms, units
from ase.build import bulk
from ase.data import atomic_masses, atomic_numbers, covalent_radii
from msgspec import Struct
from msgspec.structs import replace

from qpmpi.arrays import Floats
from qpmpi.atoms.engine import Cooling, Engine, EngineError
from qpmpi.errors import InputError

JOULES_PER_M2 = 1e20 / units.J  # in one eV for each square angstrom
IDEAL_RATIO = np.sqrt(8 / 3)

_NEIGHBOUR_DISTANCE = {"bcc": np.sqrt(3) / 2, "fcc": np.sqrt(1 / 2), "hcp": 1.0}  # in a
_STRAIN = 2e-3  # of differences
_NUDGE = 0.01  # angstroms
_REPEATS = 6  # phonons are tried at the sixths of the reciprocal cell
_STEPS_IN_A_PERIOD, _PERIODS_OF_DAMPING = 12, 6
_COLD = 0.2  # of the melting scale; little moves below that
_SHEARS = (
    np.diag([1, -1, 0]),
    np.diag([1, 1, -2]),
    np.array([[0, 1, 0], [1, 0, 0], [0, 0, 0]]),
    np.array([[0, 0, 1], [0, 0, 0], [1, 0, 0]]),
)


class Metal(Struct, frozen=True):
    element: str
    phase: str
    lattice_constant: float  # a, in angstroms
    ratio: float | None  # c/a, for HCP
    energy: float  # of an atom, in eV
    spring: float  # the force on an atom that is moved alone, in eV per square angstrom
    has_atom_energies: bool
    substeps: int = 1  # into which each step of an anneal is split, for a potential with steep parts

    @property
    def distance(self) -> float:
        """Between nearest neighbours: the unit of the lengths in this package."""
        return float(self.lattice_constant * _NEIGHBOUR_DISTANCE[self.phase])

    @property
    def volume(self) -> float:
        cell = _primitive(self.element, self.phase, self.lattice_constant, self.ratio)
        return float(cell.get_volume() / len(cell))

    @property
    def period(self) -> float:
        """Of an atom that vibrates alone, in picoseconds."""
        mass = atomic_masses[atomic_numbers[self.element]]
        return float(2 * np.pi * np.sqrt(mass / self.spring) / (1000 * units.fs))

    @property
    def melting_scale(self) -> float:
        """Lindemann's rule: the temperature at which that atom moves by a twentieth of `distance`."""
        return float(self.spring * (self.distance / 20) ** 2 / units.kB)

    def cooling(self, *, hot: float, steps: int, seed: int) -> Cooling:
        """An anneal that means the same for every metal; ``hot`` is a fraction of its melting scale."""
        kelvins, step = self.melting_scale, self.period / _STEPS_IN_A_PERIOD / self.substeps
        damping = self.period * _PERIODS_OF_DAMPING
        return Cooling(hot * kelvins, _COLD * kelvins, steps * self.substeps, step, damping, 1 + seed % 10**8)


def relax_metal(engine: Engine, element: str, phase: str) -> Metal:
    """It raises InputError if the potential does not bind the phase, or leaves it unstable."""

    def crystal(logs: Floats) -> Atoms:
        return _primitive(element, phase, *np.exp(logs))

    def energy(logs: Floats) -> float:
        return engine.evaluate(crystal(logs)).energy

    def refusal(fault: str) -> InputError:
        return InputError(
            f"{phase.upper()} {element} {fault} under this potential",
            "choose another potential, or name another phase in left.phase",
            key="material",
        )

    guess = 2 * covalent_radii[atomic_numbers[element]] / _NEIGHBOUR_DISTANCE[phase]
    shape = [IDEAL_RATIO] * (phase == "hcp")
    # From wide to narrow, and no further than needed: some engines fail on a crystal that is crushed.
    start, lowest = None, np.inf
    for factor in np.geomspace(1.3, 0.75, 12):
        trial = np.log([guess * factor, *shape])
        if (value := energy(trial)) > lowest:
            break
        start, lowest = trial, value
    logs = _least(energy, np.asarray(start))
    if logs is None:
        raise refusal("has no equilibrium lattice constant")
    # Rounded, so that the case that an HCP metal implies is the same on every machine.
    constants = np.exp(logs).round(7 if phase != "hcp" else 5).tolist()
    cell = _primitive(element, phase, *constants)
    rest = engine.evaluate(cell)
    for shear in _SHEARS:
        if sum(engine.evaluate(_strained(cell, side * shear)).energy - rest.energy for side in (-1, 1)) <= 0:
            raise refusal("is unstable against shear")
    spring, softest = _vibrations(engine, cell)
    if softest < -1e-3 * spring or spring <= 0:
        raise refusal("has unstable phonons")
    ratio = constants[1] if phase == "hcp" else None
    metal = Metal(
        element, phase, constants[0], ratio, rest.energy / len(cell), spring, rest.energies is not None
    )
    trials = (replace(metal, substeps=count) for count in (1, 2))
    return next((each for each in trials if _keeps_cool(engine, each, cell)), replace(metal, substeps=4))


def _keeps_cool(engine: Engine, metal: Metal, cell: Atoms) -> bool:
    """Whether the time step is short enough: with too long a one, the crystal heats up against its bath."""
    block, cooling = cell.repeat(3), metal.cooling(hot=1, steps=80, seed=0)
    try:
        energy = engine.anneal(block, dataclasses.replace(cooling, cold=cooling.hot)).energy
    except EngineError:
        return False
    return bool(energy / len(block) - metal.energy < 2 * 1.5 * units.kB * cooling.hot)


def _primitive(element: str, phase: str, a: float, ratio: float | None = None) -> Atoms:
    return bulk(element, phase, a=a, covera=ratio)


def _strained(cell: Atoms, shear: Floats) -> Atoms:
    copy = cell.copy()
    copy.set_cell(cell.cell @ (np.eye(3) + _STRAIN * shear), scale_atoms=True)
    return copy


def _least(function: Callable[[Floats], float], point: Floats) -> Floats | None:
    """A minimum nearby, by Newton's method on differences; SciPy's would take many more energies."""
    steps = _STRAIN / 4 * np.eye(len(point))
    for _ in range(25):
        middle = function(point)
        above, below = (np.array([function(point + side * step) for step in steps]) for side in (1, -1))
        bend = np.diag(above + below - 2 * middle)
        for i, j in itertools.combinations(range(len(point)), 2):
            bend[i, j] = bend[j, i] = function(point + steps[i] + steps[j]) - above[i] - above[j] + middle
        slope, convex = (above - below) / 2, np.linalg.eigvalsh(bend)[0] > 0
        move = -np.linalg.solve(bend, slope) @ steps if convex else -np.sign(slope)
        size = np.abs(move).max()
        point = point + move * min(1, 0.02 / max(size, 1e-300))
        if convex and size < 1e-4:
            return point
    return None


def _vibrations(engine: Engine, cell: Atoms) -> tuple[float, float]:
    """The mean and the least eigenvalue of the force constants, away from the centre of the zone."""
    block, size = cell.repeat(_REPEATS), 3 * len(cell)
    constants = np.zeros((size, *3 * [_REPEATS], size))
    for row, side in itertools.product(range(size), (-1, 1)):
        moved = block.copy()
        moved.positions[divmod(row, 3)] += side * _NUDGE
        constants[row] -= side * engine.evaluate(moved).forces.reshape(constants.shape[1:]) / (2 * _NUDGE)
    matrices = np.fft.fftn(constants, axes=(1, 2, 3)).reshape(size, -1, size).transpose(1, 0, 2)
    values = np.linalg.eigvalsh(matrices)
    return float(values.mean()), float(values[1:].min())
