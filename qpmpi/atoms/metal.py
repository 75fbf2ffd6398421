"""The perfect crystal under a potential: its lattice constants, its energy, and whether it is stable."""

import dataclasses
import itertools
from collections.abc import Iterator

import numpy as np
from ase import Atoms, units
from ase.data import atomic_masses, atomic_numbers
from msgspec import Struct
from msgspec.structs import replace

from qpmpi.arrays import Floats
from qpmpi.atoms.elements import (
    known_cohesive_energy,
    known_volume,
    lattice_constant,
    likely_ratio,
    likely_volume,
    neighbour_distance,
)
from qpmpi.atoms.engine import Cooling, Engine, OutOfRange
from qpmpi.atoms.equilibrium import primitive_cell, relaxed_constants
from qpmpi.errors import InputError

JOULES_PER_M2 = 1e20 / units.J  # in one eV for each square angstrom

# A rough table can make a stable crystal yield to a small push, so a larger one has to confirm that.
_STRAINS = (0.004, 0.01)
_NUDGES = (0.01, 0.05)  # angstroms
_FAR_LENGTH, _FAR_ENERGY = 0.04, 0.25  # relative differences from the element's own that get a note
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
    notes: tuple[str, ...] = ()  # for the user, on the potential and on the crystal that it gives

    @property
    def distance(self) -> float:
        """Between nearest neighbours: the unit of the lengths in this package."""
        return neighbour_distance(self.phase, self.lattice_constant)

    @property
    def volume(self) -> float:
        cell = primitive_cell(self.element, self.phase, self.lattice_constant, self.ratio)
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


def usual_metal(element: str, phase: str) -> Metal:
    """At the element's measured density. It has a geometry, but no potential's energy."""
    ratio = likely_ratio(element) if phase == "hcp" else None
    a = lattice_constant(phase, likely_volume(element), ratio)
    return Metal(element, phase, a, ratio, energy=0.0, spring=1.0, has_atom_energies=True)


def relax_metal(engine: Engine, element: str, phase: str) -> Metal:
    """It raises InputError if the potential does not bind the phase, or leaves it unstable."""

    def refusal(fault: str) -> InputError:
        return InputError(
            f"{phase.upper()} {element} {fault} under this potential",
            "choose another potential, or name another phase in left.phase or right.phase",
            key="material",
        )

    constants = relaxed_constants(engine, element, phase)
    if constants is None:
        raise refusal("has no equilibrium lattice constant near its own").replace(
            remedy=f"check that the potential is one for {element}, and that its cut-off is long enough"
        )
    # Rounded, so that the case that an HCP metal implies is the same on every machine.
    constants = [round(constant, 5 if phase == "hcp" else 7) for constant in constants]
    cell = primitive_cell(element, phase, *constants)
    rest = engine.evaluate(cell, energies=True)
    if rest.energy > 0 and _cohesive_energy(engine, element, rest.energy / len(cell)) < 0:
        raise refusal("has more energy than its atoms have apart")
    if any(_yields(engine, cell, shear, rest.energy) for shear in _SHEARS):
        raise refusal("is unstable against shear")
    for nudge in _NUDGES:
        spring, softest = _vibrations(engine, cell, nudge)
        if spring > 0 and softest > -1e-3 * spring:
            break
    else:
        raise refusal("has unstable phonons")
    ratio = constants[1] if phase == "hcp" else None
    metal = Metal(
        element, phase, constants[0], ratio, rest.energy / len(cell), spring, rest.energies is not None
    )
    metal = replace(metal, notes=tuple(_unlike_the_element(engine, metal)))
    trials = (replace(metal, substeps=count) for count in (1, 2))
    return next((each for each in trials if _keeps_cool(engine, each, cell)), replace(metal, substeps=4))


def _unlike_the_element(engine: Engine, metal: Metal) -> Iterator[str]:
    element, doubt = metal.element, "check that it is one for this element, and in the right units"
    if volume := known_volume(element):
        expected = lattice_constant(metal.phase, volume, metal.ratio)
        if abs(metal.lattice_constant / expected - 1) > _FAR_LENGTH:
            yield (
                f"the potential gives {metal.phase.upper()} {element} a lattice constant of "
                f"{metal.lattice_constant:.3f} A, where the element's density means {expected:.2f} A; {doubt}"
            )
    known = known_cohesive_energy(element)
    if known and abs(-metal.energy / known - 1) > _FAR_ENERGY:
        cohesive = _cohesive_energy(engine, element, metal.energy)
        if abs(cohesive / known - 1) > _FAR_ENERGY:
            yield (
                f"the potential gives {element} a cohesive energy of {cohesive:.3g} eV, where the element "
                f"has {known:g} eV; that is harmless if it was not fitted to lone atoms, but {doubt}"
            )


def _cohesive_energy(engine: Engine, element: str, energy: float) -> float:
    """From an atom's ``energy`` in the crystal. Not every potential gives a lone atom none."""
    try:
        return engine.evaluate(Atoms(element, cell=np.eye(3))).energy - energy
    except OutOfRange:
        return -energy


def _keeps_cool(engine: Engine, metal: Metal, cell: Atoms) -> bool:
    """Whether the time step is short enough: with too long a one, the crystal heats up against its bath."""
    block, cooling = cell.repeat(3), metal.cooling(hot=1, steps=80, seed=0)
    try:
        energy = engine.anneal(block, dataclasses.replace(cooling, cold=cooling.hot)).energy
    except OutOfRange:
        return False
    return bool(energy / len(block) - metal.energy < 2 * 1.5 * units.kB * cooling.hot)


def _yields(engine: Engine, cell: Atoms, shear: Floats, rest: float) -> bool:
    """Whether this shear lowers the energy, on average over its two senses, at each of the strains."""

    def rise(strain: float) -> float:
        copy = cell.copy()
        copy.set_cell(cell.cell @ (np.eye(3) + strain * shear), scale_atoms=True)
        return engine.evaluate(copy).energy - rest

    return all(rise(strain) + rise(-strain) <= 0 for strain in _STRAINS)


def _vibrations(engine: Engine, cell: Atoms, nudge: float) -> tuple[float, float]:
    """The mean and the least eigenvalue of the force constants, away from the centre of the zone."""
    block, size = cell.repeat(_REPEATS), 3 * len(cell)
    # With one atom in a cell, inversion gives the opposite nudge's forces, and their mean is the real part.
    is_bravais = len(cell) == 1
    sides = (1,) if is_bravais else (-1, 1)
    constants = np.zeros((size, *3 * [_REPEATS], size))
    for row, side in itertools.product(range(size), sides):
        moved = block.copy()
        moved.positions[divmod(row, 3)] += side * nudge
        forces = engine.evaluate(moved).forces.reshape(constants.shape[1:])
        constants[row] -= side * forces / (len(sides) * nudge)
    matrices = np.fft.fftn(constants, axes=(1, 2, 3)).reshape(size, -1, size).transpose(1, 0, 2)
    values = np.linalg.eigvalsh(matrices.real if is_bravais else matrices)
    return float(values.mean()), float(values[1:].min())
