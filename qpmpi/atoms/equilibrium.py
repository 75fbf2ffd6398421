"""The lattice constants at which a perfect crystal is free of stress.

Potentials may have false minima far from the density that they were fitted at, and even deeper ones. So the
search goes downhill from the element's known lattice. Tables are rough and calculators round their energies,
so all curvatures are taken over strains that are wide against such noise.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from ase import Atoms
from ase.build import bulk

from qpmpi.arrays import Floats
from qpmpi.atoms.elements import lattice_constant, likely_ratio, likely_volume
from qpmpi.atoms.engine import Engine, Outcome, OutOfRange

# A strain is the logarithm of a change of scale and, for HCP, that of c/a at a fixed volume.
# The long stride steps over a table's ripples, and the short ones follow a narrow valley.
_STRIDES = (0.015, 0.004, 0.001)
_FARTHEST = 0.45
_ROUGHNESS = 1e-4  # eV, by which a table's ripples may raise the energy of a cell
_WIDE_STRAIN = 0.004  # of differences
_SETTLED, _MOST_ITERATIONS = 1e-7, 25

Slope = Callable[[Floats], Floats]


def primitive_cell(element: str, phase: str, a: float, ratio: float | None = None) -> Atoms:
    return bulk(element, phase, a=a, covera=ratio)


def relaxed_constants(engine: Engine, element: str, phase: str) -> list[float] | None:
    """a, and c/a for HCP. None if the energy has no minimum within reach."""
    crystal = _StrainedCrystal(engine, element, phase)
    here = _first_strain(crystal)
    if here is None:
        return None
    slopes = [crystal.slope_of_energy]
    if crystal.outcome(here).stress is not None:
        slopes.insert(0, crystal.slope_from_stress)
    for stride in _STRIDES:
        here = _walk_downhill(crystal, here, stride)
        if np.abs(here).max() > _FARTHEST:
            return None
        # Some potentials give a stress that is not the slope of their energy. The energy then decides.
        ceiling = min(crystal.energy(here + move) for move in crystal.moves(_STRIDES[0]))
        for slope in slopes:
            strain = _level_point(slope, here)
            if strain is not None and crystal.energy(strain) <= ceiling + _ROUGHNESS:
                return crystal.constants(strain)
    return None


class _StrainedCrystal:
    def __init__(self, engine: Engine, element: str, phase: str) -> None:
        self._engine, self._element, self._phase = engine, element, phase
        self.axes = np.eye(2 if phase == "hcp" else 1)
        self._known = cache(self._evaluate)

    def constants(self, strain: Floats) -> list[float]:
        volume = likely_volume(self._element) * np.exp(3 * strain[0])
        if self._phase != "hcp":
            return [lattice_constant(self._phase, volume, None)]
        ratio = float(likely_ratio(self._element) * np.exp(strain[1]))
        return [lattice_constant(self._phase, volume, ratio), ratio]

    def moves(self, stride: float) -> list[Floats]:
        """Those of the scale come before those of the shape."""
        return [side * stride * axis for axis in self.axes for side in (1, -1)]

    def outcome(self, strain: Floats) -> Outcome:
        return self._known(*np.round(strain, 12))

    def energy(self, strain: Floats) -> float:
        try:
            return self.outcome(strain).energy
        except OutOfRange:
            return np.inf

    def slope_from_stress(self, strain: Floats) -> Floats:
        stress = self.outcome(strain).stress
        if stress is None:
            return np.zeros_like(strain)
        total = np.trace(stress)
        return np.asarray(self._cell(strain).get_volume() * np.array([total, stress[2, 2] - total / 3]))[
            : len(strain)
        ]

    def slope_of_energy(self, strain: Floats) -> Floats:
        """By differences of the fourth order, since the strain is wide."""

        def rise(step: Floats) -> float:
            return self.outcome(strain + step).energy - self.outcome(strain - step).energy

        steps = _WIDE_STRAIN * self.axes
        return np.array([8 * rise(step) - rise(2 * step) for step in steps]) / (12 * _WIDE_STRAIN)

    def _cell(self, strain: Floats) -> Atoms:
        return primitive_cell(self._element, self._phase, *self.constants(strain))

    def _evaluate(self, *strain: float) -> Outcome:
        return self._engine.evaluate(self._cell(np.array(strain)), stress=True)


def _first_strain(crystal: _StrainedCrystal) -> Floats | None:
    """That of the known lattice, or of a wider one if the potential's tables end before its density."""
    starts = [scale * crystal.axes[0] for scale in (0, _FARTHEST / 3, _FARTHEST / 1.5)]
    here = next((start for start in starts if crystal.energy(start) < np.inf), starts[0])
    energy = crystal.outcome(here).energy  # which raises the potential's own failure, if it has no energy
    if all(crystal.energy(here + move) == energy for move in crystal.moves(_STRIDES[0])):
        return None  # the atoms are beyond the cut-off, and a minimum further in would be the cut-off's doing
    return here


def _walk_downhill(crystal: _StrainedCrystal, here: Floats, stride: float) -> Floats:
    """To a strain whose energy is lower than those one stride away, or until that is too far."""
    while np.abs(here).max() <= _FARTHEST:
        ahead = (here + move for move in crystal.moves(stride))
        lower = next((strain for strain in ahead if crystal.energy(strain) < crystal.energy(here)), None)
        if lower is None:
            break
        here = lower
    return here


def _level_point(slope: Slope, start: Floats) -> Floats | None:
    """Where the slope vanishes, by Newton's method with one wide curvature. None if that is no minimum."""
    steps = _WIDE_STRAIN * np.eye(len(start))
    curvature = np.array([slope(start + step) - slope(start - step) for step in steps]) / (2 * _WIDE_STRAIN)
    curvature = (curvature + curvature.T) / 2
    if np.linalg.eigvalsh(curvature)[0] <= 0:
        return None
    point, last, share = start, np.zeros_like(start), 1.0
    for _ in range(_MOST_ITERATIONS):
        move = -np.linalg.solve(curvature, slope(point))
        if move @ curvature @ last < -(last @ curvature @ last) / 2:  # on a rough table it swings to and fro
            share /= 2
        point, last = point + share * move, move
        if np.abs(point - start).max() > 4 * _STRIDES[0]:
            return None
        if share * np.abs(move).max() < _SETTLED:
            break
    return point
