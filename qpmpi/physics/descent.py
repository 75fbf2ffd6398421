"""The minimum next to a start, for the few thousand unknowns of a bulk phase, to round-off."""

from collections import deque

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.physics.cell_energy import CellEnergy

_MELTED = 1e-4  # the fraction of its start below which an amplitude counts as gone
_MAX_ITERATIONS = 3000
_MAX_WORK = 4e8  # iterations times grid points
# A metastable phase is a shallow dip on the way down to the liquid, which a long step would jump over.
_LONGEST_STEP = 0.15


def descend(energy: CellEnergy, start: Floats, tolerance: float) -> Floats | None:
    """Preconditioned L-BFGS, until the step is ``tolerance`` of the unknowns.

    Returns zeros if the waves die away, and None if they do not settle.
    """
    point = start
    value, gradient = energy(point)
    pairs: deque[tuple[Floats, Floats]] = deque(maxlen=20)
    for _ in range(min(_MAX_ITERATIONS, int(_MAX_WORK / np.prod(energy.stars.shape)))):
        size = float(np.linalg.norm(point))
        if size <= _MELTED * np.linalg.norm(start):
            return np.zeros_like(point)
        step = -_inverse_hessian(gradient, pairs, energy.diagonal(point))
        length = float(np.linalg.norm(step))
        if length <= tolerance * size:
            return point
        step *= min(1.0, _LONGEST_STEP * size / length)
        # Near the minimum the fall is lost in the round-off of the terms, and every step is accepted.
        noise = 1e-13 * (abs(value) + energy.diagonal(point) @ point**2)
        for _ in range(30):
            new_value, new_gradient = energy(point + step)
            if new_value <= value + 1e-4 * (gradient @ step) + noise:
                break
            step /= 3
        change = new_gradient - gradient
        if step @ change > 0:
            pairs.append((step, change))
        else:
            pairs.clear()
        point, value, gradient = point + step, new_value, new_gradient
    return None


def _inverse_hessian(gradient: Floats, pairs: deque[tuple[Floats, Floats]], diagonal: Floats) -> Floats:
    weights = []
    for step, change in reversed(pairs):
        weights.append(step @ gradient / (step @ change))
        gradient = gradient - weights[-1] * change
    result = gradient / diagonal
    for (step, change), weight in zip(pairs, reversed(weights), strict=True):
        result += (weight - change @ result / (step @ change)) * step
    return result
