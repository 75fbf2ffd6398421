"""One stage of a run: one iteration on one grid, until its residual reaches a goal."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.optimise.apg import Apg
from qpmpi.optimise.lbfgs import Lbfgs
from qpmpi.optimise.lobpcg import Lobpcg
from qpmpi.optimise.objective import Iteration
from qpmpi.parallel.fetch import Fetch
from qpmpi.solver.functional import Functional

# What the unfinished minimisation may add to the excess energy, as a share of the accuracy.
_ITERATION_SHARE = 0.05
# What the lowest eigenvalue may be off by, relative to itself.
_EIGENVALUE_ERROR = 0.01


class Stage:
    """Residuals are |gradient| / sqrt(|E_bulk|) in the functional's scaled unknowns, so they know no grid."""

    iteration: Iteration

    def __init__(self, functional: Functional, field: Floats) -> None:
        self.functional, self.field = functional, field
        #: Vectors of this grid that must be saved with the stage
        self.extras: dict[str, Floats] = {}

    @property
    def residual(self) -> float:
        return self.iteration.residual / math.sqrt(self.functional.problem.bicrystal.energy_scale)

    @property
    def goal(self) -> float:
        raise NotImplementedError

    def begin(self) -> None:
        self.iteration.begin()

    def rows(self) -> dict[str, Floats]:
        return {"keys": self.functional.keys, "vector": self.field, **self.iteration.arrays(), **self.extras}

    def load(self, rows: Mapping[str, Floats]) -> None:
        """Take saved rows, from any ranks. Collective."""
        fetch = Fetch(self.functional.comm, np.asarray(rows["keys"], dtype=np.int64), self.functional.keys)
        own = self.rows()
        for name in sorted(rows.keys() - {"keys"}):
            if name in own:
                own[name][...] = fetch(rows[name])
            else:
                self.extras[name] = fetch(rows[name])

    def resume(self, numbers: dict[str, Any]) -> None:
        self.iteration.resume(numbers)


class Minimisation(Stage):
    """It ends at the residual ``tolerance``, or, given an ``accuracy``, when little energy is left to gain."""

    def __init__(
        self, functional: Functional, field: Floats, *, method: str, accuracy: float | None, tolerance: float
    ) -> None:
        super().__init__(functional, field)
        self._accuracy, self._tolerance = accuracy, tolerance
        step = 1 / functional.problem.curvature
        self.iteration = Apg(functional, field, step) if method == "apg" else Lbfgs(functional, field)

    @property
    def excess_energy(self) -> float:
        return 2 * self.functional.problem.half_width * self.iteration.value

    @property
    def goal(self) -> float:
        if self._accuracy is None:
            return self._tolerance
        # At most |g|^2 / (2 softness) of the mean energy remains, and the excess energy is 2 L times that.
        problem = self.functional.problem
        allowed = _ITERATION_SHARE * self._accuracy * problem.error_scale(self.excess_energy)
        return math.sqrt(allowed * problem.softness / (problem.half_width * problem.bicrystal.energy_scale))


class Eigenproblem(Stage):
    """The Hessian's lowest eigenvalue at ``field``, from a ``guess`` of its mode."""

    def __init__(self, functional: Functional, field: Floats, guess: Floats) -> None:
        super().__init__(functional, field)
        self.iteration = Lobpcg(functional, guess)

    @property
    def goal(self) -> float:
        # A Rayleigh quotient is off by the residual's square over the gap, which the soft strains narrow.
        problem = self.functional.problem
        scale = max(abs(self.iteration.value), 0.1 * problem.softness * problem.curvature)
        return math.sqrt(_EIGENVALUE_ERROR * scale * problem.softness / problem.bicrystal.energy_scale)

    def begin(self) -> None:
        self.functional.linearise(self.field)
        super().begin()

    def resume(self, numbers: dict[str, Any]) -> None:
        self.functional.linearise(self.field)
        super().resume(numbers)
