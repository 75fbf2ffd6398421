"""What the iterations need to know of a problem. Vectors are arrays of which each rank holds its own part."""

import math
from typing import Any, Protocol

from qpmpi.arrays import Floats
from qpmpi.parallel.communicator import Communicator


class Function(Protocol):
    @property
    def noise(self) -> float:
        """Differences of the value below this may be round-off."""

    @property
    def comm(self) -> Communicator:
        """The ranks that hold the vectors."""

    def evaluate(self, vector: Floats, gradient: Floats) -> float:
        """The value; the gradient is written to ``gradient``."""


class Objective(Function, Protocol):
    def proximal(self, gradient: Floats, step: float, out: Floats) -> None:
        """Write to ``out`` what a proximal step of this length takes away from the vector."""

    def hessian(self, direction: Floats, curved: Floats, weighed: Floats) -> None:
        """Write H times the direction to ``curved``, and M times it to ``weighed``."""


class Iteration(Protocol):
    """Writing saved contents into `arrays`, and then calling `resume`, continues an iteration exactly."""

    vector: Floats
    value: float
    residual: float

    def begin(self) -> None:
        """Start from `vector`."""

    def step(self) -> bool:
        """Go on by one iteration. False if no progress is possible."""

    def arrays(self) -> dict[str, Floats]: ...

    def numbers(self) -> dict[str, Any]:
        """The rest of the state, fit for JSON and the same on all ranks."""

    def resume(self, numbers: dict[str, Any]) -> None: ...


def rise(difference: float, slope_before: float, slope_after: float, noise: float) -> float:
    """The value's change over a step. Where it drowns in round-off, the slopes at both ends give it."""
    if not math.isfinite(difference):
        return math.inf
    return difference if abs(difference) > noise else (slope_before + slope_after) / 2
