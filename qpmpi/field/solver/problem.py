"""The continuous problem that a case poses."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qpmpi.arrays import Floats, Integers, row_products
from qpmpi.case.expression import evaluate
from qpmpi.case.schema import Case
from qpmpi.crystallography.regions import pack, unpack
from qpmpi.field.model.bicrystal import Bicrystal, join
from qpmpi.field.model.elasticity import is_elastically_stable
from qpmpi.field.model.grains import place_grains
from qpmpi.field.model.model import Model

_MOST_PRODUCTS = 100_000
_OVERLAP = 0.7  # of its amplitude in the bulk, for a main wave where the grains meet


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

    @property
    def sharpness(self) -> float:
        """The potential's stiffness over the operator's. The larger it is, the more harmonics an atom has."""
        return self.curvature / self.model.stiffness

    def softness(self, half_width: float) -> float:
        """Roughly the least eigenvalue of the scaled Hessian within a layer: that of a strain across it."""
        strain = (np.pi / (2 * half_width)) ** 2 * self.model.stiffness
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

    @cached_property
    def wave_energies(self) -> Floats:
        """What the loss of each bulk wave would add to the excess energy."""
        waves = self.bicrystal.waves
        stiffness = self.model.stiffness * self.model.symbol((waves.vectors**2).sum(axis=1)) ** 2
        return self.half_width * (stiffness + self.curvature) * np.abs(waves.amplitudes) ** 2 / 2

    @cached_property
    def main_modes(self) -> Integers:
        """The modes of the bulks' main waves, both of each pair k, -k."""
        waves = self.bicrystal.waves
        return unpack(np.unique(pack(waves.modes[waves.main])), self.bicrystal.dimension)

    @cached_property
    def moire(self) -> float:
        """The least distance between main waves of the two grains that are not the same mode."""
        waves = self.bicrystal.waves
        left, right = (np.flatnonzero(waves.main & (waves.sides == side)) for side in (-1, 1))
        distances = np.linalg.norm(waves.vectors[left, None] - waves.vectors[right], axis=2)
        distinct = (waves.modes[left, None] != waves.modes[right]).any(axis=2)
        return max(float(distances[distinct].min(initial=1)), 1e-6)

    @cached_property
    def bulk_amplitudes(self) -> tuple[Integers, Floats]:
        """The keys of the bulks' modes, and the size of the waves in each."""
        waves = self.bicrystal.waves
        keys, squares = _summed(pack(waves.modes), np.abs(waves.amplitudes) ** 2)
        return keys, np.sqrt(squares)

    @cached_property
    def strong_forces(self) -> tuple[Integers, Integers, Floats]:
        """The keys, modes and rough sizes of the forces that main waves exert where the grains meet."""
        keys, sizes = self.bulk_amplitudes
        main = np.isin(keys, pack(self.main_modes))
        products = [(keys[main], _OVERLAP * sizes[main])]
        for _ in range(2):
            (steps, factors), (last, values) = products[0], products[-1]
            most = np.argsort(-values, kind="stable")[: _MOST_PRODUCTS // max(len(steps), 1)]
            products.append(
                _summed((last[most, None] + steps).ravel(), np.outer(values[most], factors).ravel())
            )
        model = self.model.about(self.bicrystal.left.mean_density)
        coefficients = np.abs([model.quadratic - self.curvature, model.cubic, model.quartic])
        forces = [
            values * coefficient for (_, values), coefficient in zip(products, coefficients, strict=True)
        ]
        keys, sizes = _summed(np.concatenate([each for each, _ in products]), np.concatenate(forces))
        return keys, unpack(keys, self.bicrystal.dimension), sizes

    def compliances(self, modes: Integers) -> Floats:
        """How far each mode yields to a unit force, at the wave number in x that suits it best."""
        squares = np.maximum(self.squared_wave_numbers(modes), max(self.model.wave_numbers) ** 2)
        return 1 / (self.model.stiffness * self.model.symbol(squares) ** 2 + self.curvature)

    def error_scale(self, excess_energy: float) -> float:
        """What errors of the excess energy are relative to."""
        return max(abs(excess_energy), 0.1 * self.bicrystal.lattice_constant * self.bicrystal.energy_scale)

    def operator(self, modes: Floats) -> Floats:
        """(mode, c): the product of the model's factors, as a polynomial in the second derivative by x."""
        squares = self.squared_wave_numbers(modes)
        powers = range(len(self.model.wave_numbers) + 1)
        return np.column_stack(
            [(-1) ** c / math.factorial(c) * self.model.symbol(squares, c) for c in powers]
        )

    def squared_operator(self, modes: Floats) -> Floats:
        """(mode, c): the linear operator A, likewise."""
        operator = self.operator(modes)
        square = np.zeros((len(modes), self.order + 1))
        for power, column in enumerate(self.model.stiffness * operator.T):
            square[:, power : power + operator.shape[1]] += operator * column[:, None]
        return square

    def squared_wave_numbers(self, modes: Floats) -> Floats:
        """|P k|^2"""
        y, z = self.in_plane(modes)
        return y * y + z * z

    def in_plane(self, modes: Floats) -> tuple[Floats, Floats]:
        """The components of P k."""
        y, z = self.bicrystal.projection
        return row_products(modes, y), row_products(modes, z)


def _summed(keys: Integers, values: Floats) -> tuple[Integers, Floats]:
    distinct, place = np.unique(keys, return_inverse=True)
    return distinct, np.bincount(place, values, len(distinct))
