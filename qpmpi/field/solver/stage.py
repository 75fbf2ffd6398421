"""One stage of a run: one iteration on one grid, until its residual reaches a goal."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.case.schema import SolverKeys
from qpmpi.field.optimise.apg import Apg
from qpmpi.field.optimise.lbfgs import Lbfgs
from qpmpi.field.optimise.lobpcg import Lobpcg
from qpmpi.field.optimise.objective import Iteration
from qpmpi.field.solver.functional import Functional
from qpmpi.parallel.fetch import Fetch

# What the unfinished minimisation may add to the excess energy, as a share of the accuracy.
_ITERATION_SHARE = 0.05
# What the lowest eigenvalue may be off by, relative to itself: at best, and for its sign to be sure.
_EIGENVALUE_ERROR, _SIGN_ERROR = 0.01, 0.5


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

    @property
    def evaluations(self) -> int:
        return self.functional.evaluations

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

    def close(self) -> None:
        """Free what the stage holds beside its functional."""
        self.extras = {}


class Minimisation(Stage):
    """It ends at the keys' tolerance, or, given an ``accuracy``, when little energy is left to gain.

    ``is_refined`` says that the field comes solved from a coarser grid.
    """

    def __init__(
        self,
        functional: Functional,
        field: Floats,
        keys: SolverKeys,
        accuracy: float | None,
        *,
        is_refined: bool,
    ) -> None:
        problem, grid = functional.problem, functional.grid
        step = 1 / problem.curvature
        iteration = (
            Apg(functional, field, step)
            if keys.method == "apg"
            else Lbfgs(functional, field, is_near=is_refined)
        )
        super().__init__(functional, field, iteration)
        #: Gives up the memory that holds the earlier steps. The minimiser can go on without them
        self.forget = iteration.forget
        self._accuracy, self._tolerance = accuracy, keys.tolerance
        # A refined field has found the strain across its slab, and new strains reach as far as most modes.
        widest = grid.layers[grid.layer_at(grid.count // 8) if is_refined else 0].half_width
        self._softness = problem.softness(widest)

    @property
    def excess_energy(self) -> float:
        return 2 * self.functional.problem.half_width * self.iteration.value

    @property
    def stopping_error(self) -> float:
        """The mean energy can still fall by |g|^2 / (2 softness), and the excess by 2 L times that."""
        return self.functional.problem.half_width * self.iteration.residual**2 / self._softness

    @property
    def goal(self) -> float:
        if self._accuracy is None:
            return self._tolerance
        problem = self.functional.problem
        allowed = _ITERATION_SHARE * self._accuracy * problem.error_scale(self.excess_energy)
        return math.sqrt(allowed * self._softness / (problem.half_width * problem.bicrystal.energy_scale))


class Eigenproblem(Stage):
    """The lowest eigenvalue of the Hessian at ``field``, among the changes that ``changes`` can hold.

    Write a guess of its mode to the iteration's vector. The search ends early where the eigenvalue is sure to
    be above ``rival``; and, once it is `hurried`, as soon as its sign is sure.
    """

    def __init__(self, functional: Functional, field: Floats, changes: Functional, rival: float) -> None:
        super().__init__(functional, field, Lobpcg(changes, changes.shape))
        self.changes, self._rival, self.hurried = changes, rival, False

    @property
    def evaluations(self) -> int:
        return self.changes.evaluations

    @property
    def goal(self) -> float:
        # A Rayleigh quotient is off by the residual's square over the gap, which the soft strains narrow.
        problem, value = self.functional.problem, self.iteration.value
        softness = problem.softness(problem.half_width)
        scale = max(abs(value), 0.1 * softness * problem.curvature)
        error = max(
            (_SIGN_ERROR if self.hurried else _EIGENVALUE_ERROR) * scale,
            0.1 * (value - self._rival),
        )
        if self.hurried and value < -0.1 * softness * problem.curvature:
            return max(self.residual, 1e-300)  # the quotient is a bound from above
        return math.sqrt(error * softness / problem.bicrystal.energy_scale)

    def rows(self) -> dict[str, Floats]:
        return {"mode_keys": self.changes.keys, **self.iteration.arrays()}

    def load(self, rows: Mapping[str, Floats], numbers: dict[str, Any]) -> None:
        """The field has been loaded already, since the changes were made about it."""
        fetch = Fetch(self.changes.comm, np.asarray(rows["mode_keys"], dtype=np.int64), self.changes.keys)
        for name, array in sorted(self.iteration.arrays().items()):
            array[...] = fetch(rows[name])
        self.iteration.resume(numbers)

    def close(self) -> None:
        self.changes.close()
