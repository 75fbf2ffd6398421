"""One stage of a run: one iteration on one grid, until its residual reaches a goal."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.case.schema import SolverKeys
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


class Stage(ABC):
    """Residuals are |gradient| / sqrt(|E_bulk|) in the functional's scaled unknowns, so they know no grid."""

    def __init__(self, functional: Functional, field: Floats, iteration: Iteration) -> None:
        self.functional, self.field, self.iteration = functional, field, iteration
        #: Further vectors of this grid, which are saved with the stage
        self.extras: dict[str, Floats] = {}

    @property
    def residual(self) -> float:
        return self.iteration.residual / math.sqrt(self.functional.problem.bicrystal.energy_scale)

    @property
    @abstractmethod
    def goal(self) -> float: ...

    def begin(self) -> None:
        self.iteration.begin()

    def rows(self) -> dict[str, Floats]:
        return {"keys": self.functional.keys, "vector": self.field, **self.iteration.arrays(), **self.extras}

    def load(self, rows: Mapping[str, Floats], numbers: dict[str, Any]) -> None:
        """Instead of `begin`: go on from saved rows, which may be on any ranks. Collective."""
        fetch = Fetch(self.functional.comm, np.asarray(rows["keys"], dtype=np.int64), self.functional.keys)
        own = self.rows()
        for name in sorted(rows.keys() - {"keys"}):
            if name in own:
                own[name][...] = fetch(rows[name])
            else:
                self.extras[name] = fetch(rows[name])
        self.iteration.resume(numbers)


class Minimisation(Stage):
    """It ends at the keys' tolerance, or, given an ``accuracy``, when little energy is left to gain."""

    def __init__(self, functional: Functional, field: Floats, keys: SolverKeys, accuracy: float | None):
        step = 1 / functional.problem.curvature
        iteration = Apg(functional, field, step) if keys.method == "apg" else Lbfgs(functional, field)
        super().__init__(functional, field, iteration)
        self._accuracy, self._tolerance = accuracy, keys.tolerance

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
    """The Hessian's lowest eigenvalue at ``field``. Write a guess of its mode to the iteration's vector."""

    def __init__(self, functional: Functional, field: Floats) -> None:
        super().__init__(functional, field, Lobpcg(functional, field.shape))

    @property
    def goal(self) -> float:
        # A Rayleigh quotient is off by the residual's square over the gap, which the soft strains narrow.
        problem = self.functional.problem
        scale = max(abs(self.iteration.value), 0.1 * problem.softness * problem.curvature)
        return math.sqrt(_EIGENVALUE_ERROR * scale * problem.softness / problem.bicrystal.energy_scale)

    def begin(self) -> None:
        self.functional.linearise(self.field)
        super().begin()

    def load(self, rows: Mapping[str, Floats], numbers: dict[str, Any]) -> None:
        super().load(rows, numbers)
        self.functional.linearise(self.field)
