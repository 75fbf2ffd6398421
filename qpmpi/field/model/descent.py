"""The minimum next to a start, for the few thousand unknowns of a bulk phase, to round-off."""

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.field.model.cell_energy import CellEnergy
from qpmpi.field.optimise.lbfgs import Lbfgs
from qpmpi.parallel.communicator import Communicator

_MELTED = 1e-4  # Below this fraction of its start, an amplitude counts as gone.
_MAX_ITERATIONS = 3000
_MAX_WORK = 4e8  # Work is counted as iterations times grid points.
# A metastable phase is a shallow dip on the way down to the liquid, which a long step would jump over.
_LONGEST_STEP = 0.15
_PAIRS = 20
_STALE = 1.5  # The unknowns are scaled anew once the Hessian's diagonal has drifted by this factor.


class _Scaled:
    """The energy in unknowns in which its Hessian at one point is near the identity."""

    def __init__(self, energy: CellEnergy, point: Floats) -> None:
        self._energy, value = energy, energy(point)[0]
        self.diagonal = energy.diagonal(point)
        self.unit, self.comm = self.diagonal**-0.5, Communicator()
        self.noise = 1e-13 * (abs(value) + float(self.diagonal @ point**2))

    def evaluate(self, vector: Floats, gradient: Floats) -> float:
        value, slope = self._energy(self.unit * vector)
        gradient[...] = self.unit * slope
        return value


def descend(energy: CellEnergy, start: Floats, tolerance: float) -> Floats | None:
    """Minimise until the step is ``tolerance`` of the unknowns.

    Returns zeros if the waves die away, and None if they do not settle.
    """
    point, stride = start, np.inf

    def share(step: Floats) -> float:
        nonlocal stride
        stride = float(np.linalg.norm(scaled.unit * step) / np.linalg.norm(point))
        return _LONGEST_STEP / stride

    minimiser = None
    for _ in range(min(_MAX_ITERATIONS, int(_MAX_WORK / np.prod(energy.stars.shape)))):
        if np.linalg.norm(point) <= _MELTED * np.linalg.norm(start):
            return np.zeros_like(point)
        if minimiser is None:
            scaled = _Scaled(energy, point)
            minimiser = Lbfgs(scaled, point / scaled.unit, _PAIRS, share)
            minimiser.begin()
        moved = minimiser.step()
        point = scaled.unit * minimiser.vector
        if stride <= tolerance or not moved:
            return point
        if np.abs(np.log(energy.diagonal(point) / scaled.diagonal)).max() > np.log(_STALE):
            minimiser = None
    return None
