"""The free energy density, with no grid in it.

    f = stiffness/2 [prod_j (Laplacian + q_j^2) phi]^2 + quadratic phi^2/2 + cubic phi^3/3 + quartic phi^4/4

Landau-Brazovskii has one factor in the product, and Lifshitz-Petrich two.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.case.expression import evaluate
from qpmpi.case.schema import ModelKeys
from qpmpi.errors import InputError


@dataclass(frozen=True)
class Model:
    stiffness: float
    wave_numbers: tuple[float, ...]  # the q_j
    quadratic: float
    cubic: float
    quartic: float

    @classmethod
    def from_keys(cls, keys: ModelKeys) -> "Model":
        if keys.kind == "lp":
            return cls(keys.c, (1.0, evaluate(keys.q)), keys.epsilon, -keys.kappa, 1.0)
        if keys.kind == "lb":
            return cls(keys.xi**2, (1.0,), keys.alpha, -keys.gamma / 2, 1 / 6)
        raise InputError(f"{keys.kind!r} is not a model", 'use "lb" or "lp"', key="model.kind")

    @property
    def atom_sign(self) -> int:
        """+1 where the cubic term favours peaks of phi as the atoms, and -1 where it favours dips."""
        return -1 if self.cubic > 0 else 1

    @cached_property
    def _symbol_derivatives(self) -> list[Floats]:
        roots = [q * q for q in self.wave_numbers]
        return [np.polyder((-1) ** len(roots) * np.poly(roots), order) for order in range(len(roots) + 1)]

    def symbol(self, squared_wave_number: Floats, derivative: int = 0) -> Floats:
        """What the product of factors multiplies a plane wave by, or a derivative of that by k^2."""
        known = self._symbol_derivatives
        return np.polyval(known[derivative] if derivative < len(known) else [0.0], squared_wave_number)

    def potential(self, phi: Floats) -> Floats:
        """The terms of f that hold no derivative."""
        return phi * phi * (self.quadratic / 2 + phi * (self.cubic / 3 + phi * (self.quartic / 4)))

    def slope(self, phi: Floats) -> Floats:
        """The first derivative of `potential`."""
        return phi * (self.quadratic + phi * (self.cubic + phi * self.quartic))

    def curvature(self, phi: Floats) -> Floats:
        """The second derivative of `potential`."""
        return self.quadratic + phi * (2 * self.cubic + phi * (3 * self.quartic))

    def about(self, mean: float) -> "Model":
        """The model of phi - mean: its potential differs from this one's by a constant and a linear term."""
        quadratic = float(self.curvature(np.array(mean)))
        return replace(self, quadratic=quadratic, cubic=self.cubic + 3 * self.quartic * mean)
