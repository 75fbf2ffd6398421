"""The lowest eigenvalue of H v = lambda M v, by locally optimal conjugate gradients on the Rayleigh quotient.

Each step takes one product with H and M, and finds the best vector in the span of the present one, its
residual and the last step. The unknowns should be scaled so that H is near the identity.
"""

import math
from typing import Any

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.field.optimise.objective import Objective
from qpmpi.field.optimise.sums import total, totals

_DEPENDENT = 1e-12


class Lobpcg:
    """`value` is the eigenvalue's estimate, from above; `vector` has v . M v = 1."""

    def __init__(self, objective: Objective, shape: tuple[int, ...]) -> None:
        self._objective = objective
        # The axes are (v, H v and M v; the vector, the last step and the residual; ...).
        self._block = np.zeros((3, 3, *shape))
        self.vector = self._block[0, 0]
        self.value = self.residual = math.nan

    def begin(self) -> None:
        self._block[:, 1:] = 0
        self._objective.hessian(*self._block[:, 0])
        self._improve()

    def step(self) -> bool:
        self._objective.hessian(*self._block[:, 2])
        self._improve()
        return True

    def arrays(self) -> dict[str, Floats]:
        return {
            f"{product}{name}": self._block[kind, place]
            for kind, product in enumerate(("", "curved_", "weighed_"))
            for place, name in enumerate(("mode", "step"))
        }

    def numbers(self) -> dict[str, Any]:
        return {"eigenvalue": self.value}

    def resume(self, numbers: dict[str, Any]) -> None:
        self.value = numbers["eigenvalue"]
        self._find_residual()

    def _improve(self) -> None:
        flat = self._block.reshape(3, 3, self.vector.size)
        pairs = [(vector, product) for products in flat[1:] for vector in flat[0] for product in products]
        curved, weighed = np.reshape(totals(self._objective.comm, *pairs), (2, 3, 3))
        # An orthonormal basis of the span, without the directions that are empty or lost in round-off.
        norms = np.sqrt(np.where(np.diag(weighed) > 0, np.diag(weighed), np.inf))
        sizes, axes = np.linalg.eigh(weighed / np.outer(norms, norms))
        basis = axes[:, sizes > _DEPENDENT] / np.sqrt(sizes[sizes > _DEPENDENT]) / norms[:, None]
        values, vectors = np.linalg.eigh(basis.T @ (curved + curved.T) @ basis / 2)
        weights = basis @ vectors[:, 0]
        weights *= math.copysign(1, weights[0])
        for vector, step, residual in flat:
            step *= weights[1]
            residual *= weights[2]
            step += residual
            vector *= weights[0]
            vector += step
        self.value = float(values[0])
        self._find_residual()

    def _find_residual(self) -> None:
        residual = np.multiply(self._block[2, 0], -self.value, out=self._block[0, 2])
        residual += self._block[1, 0]
        self.residual = math.sqrt(total(self._objective.comm, (residual, residual)))
