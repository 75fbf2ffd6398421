"""A bulk phase as a sum of plane waves: phi(r) = sum_h amplitude_h exp(i (basis @ h) . r)."""

from dataclasses import dataclass, replace

import numpy as np

from qpmpi.arrays import Complexes, Floats, Integers
from qpmpi.crystallography.crystal import Crystal


@dataclass(frozen=True, eq=False)
class Bulk:
    """A relaxed phase. n is 0 for the liquid, 1 for lamellae, 2 for 2D phases, 3 for crystals, 4 beyond."""

    name: str
    basis: Floats  # (3, n): a basis over the integers of the wave vectors (the primitive reciprocal cell)
    internal: Floats  # (n - rank, n): a quasicrystal's internal components, scaled like `basis`; else empty
    indices: Integers  # (wave, n): zero, and both of each pair h, -h
    amplitudes: Complexes  # (wave,)
    energy_amplitudes: Complexes  # (wave,): the same series for the energy density f(r)
    energy: float  # the mean of f
    chemical_potential: float
    mean_density: float
    lattice_constant: float  # the conventional a, or 2 pi for a phase that has none
    cell: Floats  # (3, 3): the columns are the axes that directions [uvw] refer to
    crystal: Crystal | None  # the atoms, for a phase that has them
    energy_error: float = 0.0  # an estimate of how much the waves left out would lower `energy`

    @property
    def wave_vectors(self) -> Floats:
        """(wave, 3)"""
        return self.indices @ self.basis.T

    @property
    def grand_potential(self) -> float:
        """The mean of f - mu phi."""
        return self.energy - self.chemical_potential * self.mean_density

    def rotated(self, rotation: Floats) -> "Bulk":
        crystal = self.crystal and self.crystal.mapped(rotation)
        return replace(self, basis=rotation @ self.basis, cell=rotation @ self.cell, crystal=crystal)

    def shifted(self, offset: Floats) -> "Bulk":
        phases = np.exp(-1j * self.wave_vectors @ offset)
        return replace(
            self,
            amplitudes=self.amplitudes * phases,
            energy_amplitudes=self.energy_amplitudes * phases,
            crystal=self.crystal and self.crystal.shifted(offset),
        )
