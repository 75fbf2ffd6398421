"""The accelerated proximal gradient method, with an adaptive step, Nesterov's extrapolation and restarts."""

import math
from typing import Any

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.field.optimise.objective import Objective, rise
from qpmpi.field.optimise.sums import total, totals

_GROWTH = 1.1
_TRIALS = 60


class Apg:
    def __init__(self, objective: Objective, vector: Floats, step: float) -> None:
        self._objective, self.vector, self._length = objective, vector, step
        self._gradient = np.zeros(vector.shape)
        self.forget()
        self.value = self.residual = math.nan

    def begin(self) -> None:
        self._streak = 0
        self.value = self._objective.evaluate(self.vector, self._gradient)
        self.residual = math.sqrt(total(self._objective.comm, (self._gradient, self._gradient)))

    def step(self) -> bool:
        if self._streak and self._advance():
            return True
        self._streak = 0
        return self._advance()

    def forget(self) -> None:
        # Fresh zeros take no memory until they are written to.
        self._momentum, self._ahead, self._trial, self._trial_gradient, self._move = (
            np.zeros(self.vector.shape) for _ in range(5)
        )
        self._streak = 0  # steps since the last restart

    def arrays(self) -> dict[str, Floats]:
        return {"vector": self.vector, "momentum": self._momentum}

    def numbers(self) -> dict[str, Any]:
        return {"streak": self._streak, "length": self._length}

    def resume(self, numbers: dict[str, Any]) -> None:
        self.begin()
        self._streak, self._length = numbers["streak"], numbers["length"]

    def _advance(self) -> bool:
        """A proximal step from the extrapolated point, taken only if it ends below the present value."""
        objective, momentum, trial, gradient = (
            self._objective,
            self._momentum,
            self._trial,
            self._trial_gradient,
        )
        momentum *= self._streak / (self._streak + 3)
        value_ahead, gradient_ahead = self.value, self._gradient
        if self._streak:
            gradient_ahead = self._ahead
            value_ahead = objective.evaluate(np.add(self.vector, momentum, out=trial), gradient_ahead)

        for _ in range(_TRIALS):
            objective.proximal(gradient_ahead, self._length, self._move)
            np.add(self.vector, momentum, out=trial)
            trial -= self._move
            value = objective.evaluate(trial, gradient)
            slopes = -np.array(totals(objective.comm, (self._move, gradient_ahead), (self._move, gradient)))
            # The step is short enough if the proximal term bounds the polynomial terms' curvature.
            if rise(value - value_ahead, slopes[0], slopes[1], objective.noise) <= slopes[0] / 2:
                break
            self._length /= 2
        else:
            return False

        momentum -= self._move
        before, after, square = totals(
            objective.comm, (momentum, self._gradient), (momentum, gradient), (gradient, gradient)
        )
        if not rise(value - self.value, before, after, objective.noise) < 0:
            return False
        self.vector[...] = trial
        self._gradient, self._trial_gradient = gradient, self._gradient
        self.value, self.residual = value, math.sqrt(square)
        self._streak += 1
        self._length *= _GROWTH
        return True
