"""The continuous problem that a case poses, and the numbers that choose one discretisation of it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.case.expression import evaluate
from qpmpi.case.schema import Case
from qpmpi.physics.bicrystal import Bicrystal, join
from qpmpi.physics.elasticity import is_elastically_stable
from qpmpi.physics.grains import place_grains
from qpmpi.physics.model import Model
from qpmpi.spectral.modeset import ModeSet, cube, ellipsoid


@dataclass(frozen=True, eq=False)
class Problem:
    model: Model
    bicrystal: Bicrystal
    half_width: float  # L, in the model's units
    mass: str  # "bulk", "zero" or "open"

    @classmethod
    def of(cls, case: Case) -> "Problem":
        bicrystal = join(*place_grains(case), evaluate(case.interface.twist))
        half_width = case.interface.half_width * bicrystal.lattice_constant
        return cls(Model.from_keys(case.model), bicrystal, half_width, case.interface.mass)

    @property
    def order(self) -> int:
        """How many derivatives, the value included, are given at each end."""
        return 2 * len(self.model.wave_numbers)

    @cached_property
    def variance(self) -> float:
        """The mean square of the bulks' oscillation."""
        waves = self.bicrystal.waves
        return float((np.abs(waves.amplitudes[waves.oscillating]) ** 2).sum() / 2)

    @cached_property
    def curvature(self) -> float:
        """The potential's mean second derivative in the bulks, which is its share of the Hessian."""
        means = np.array([self.bicrystal.left.mean_density, self.bicrystal.right.mean_density])
        spread = 3 * self.model.quartic * self.variance
        return max(
            float(self.model.curvature(means).mean()) + spread, spread / 4, 1e-4 * self.model.stiffness
        )

    @cached_property
    def softness(self) -> float:
        """Roughly the least eigenvalue of the scaled Hessian: that of a strain across the whole slab."""
        strain = (np.pi / (2 * self.half_width)) ** 2 * self.model.stiffness
        return float(min(0.1, strain / self.curvature))

    @cached_property
    def unstable_grains(self) -> list[str]:
        """The phases whose energy falls under some homogeneous strain."""
        left, right = self.bicrystal.left, self.bicrystal.right
        grains = (left,) if (left.name, left.energy) == (right.name, right.energy) else (left, right)
        return sorted({grain.name for grain in grains if not is_elastically_stable(self.model, grain)})

    @property
    def bulk_error(self) -> float:
        """What the bulks' own truncation may add to the excess energy."""
        return self.half_width * (self.bicrystal.left.energy_error + self.bicrystal.right.energy_error)

    def cut_off(self, grid: "Grid") -> float:
        """What the bulk waves that a grid cannot hold add to the excess energy."""
        waves = self.bicrystal.waves
        lost = np.abs(waves.vectors[:, 0]) * self.half_width > grid.degree
        lost |= ~grid.modeset(self.bicrystal).contains(waves.modes)
        symbols = self.model.symbol((waves.vectors[lost] ** 2).sum(axis=1))
        stiffness = self.model.stiffness * symbols**2 + self.curvature
        return float(self.half_width * stiffness @ np.abs(waves.amplitudes[lost]) ** 2 / 2)

    def error_scale(self, excess_energy: float) -> float:
        """What errors of the excess energy are relative to."""
        return max(abs(excess_energy), 0.1 * self.bicrystal.lattice_constant * self.bicrystal.energy_scale)

    def operator(self, modes: Floats) -> Floats:
        """(mode, c): the product of the model's factors, as a polynomial in the second derivative by x."""
        squares = ((modes @ self.bicrystal.projection.T) ** 2).sum(axis=1)
        product = np.ones((len(modes), 1))
        for q in self.model.wave_numbers:
            product = multiplied(product, np.column_stack([q * q - squares, np.ones(len(modes))]))
        return product


def multiplied(first: Floats, second: Floats) -> Floats:
    """The products of two lists of polynomials."""
    product = np.zeros((len(first), first.shape[1] + second.shape[1] - 1))
    for power, column in enumerate(second.T):
        product[:, power : power + first.shape[1]] += first * column[:, None]
    return product


@dataclass(frozen=True)
class Grid:
    """A discretisation: the paper's cube if ``half_side`` is given, and otherwise an ellipsoid of modes."""

    degree: int
    nodes: int
    half_side: int | None = None
    wave_number: float = 0.0  # the ellipsoid's physical radius
    reach: float = 0.0  # its internal radius where the physical wave number is 1
    padding: float = 0.0

    def modeset(self, bicrystal: Bicrystal) -> ModeSet:
        if self.half_side is not None or bicrystal.dimension == 0:
            return cube(bicrystal.dimension, self.half_side or 0)
        radius = self.reach / math.sqrt(1 - self.wave_number**-2)
        # Round radii would put whole orbits of modes on the surface, for round-off to split.
        return ellipsoid(bicrystal.metric(self.wave_number, radius) * (1 - 1e-4 / np.pi), self.padding)
