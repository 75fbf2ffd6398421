"""Holds the stage that a run's state names, moves the field between stages, and records what it finds."""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.parallel.communicator import Communicator
from qpmpi.solver.functional import Functional
from qpmpi.solver.initial_guess import InitialGuess, carried, noise
from qpmpi.solver.problem import Grid
from qpmpi.solver.records import Snapshot
from qpmpi.solver.stage import Eigenproblem, Minimisation, Stage
from qpmpi.solver.timings import Timings
from qpmpi.workflow.plan import Plan
from qpmpi.workflow.run_state import Phase, SolveOptions, State

T = TypeVar("T")

_SEARCH_ACCURACY = 1e-3  # enough to rank the starts
_NUDGE = 0.1  # of the bulk's oscillation, within a lattice constant of the interface


class StageRunner:
    """All methods are collective. An old stage's vectors go before a new one's come, to spare memory."""

    stage: Stage

    def __init__(
        self, plan: Plan, state: State, options: SolveOptions, comm: Communicator, timings: Timings
    ) -> None:
        self._options = options
        self._plan, self._state, self._comm, self._timings = plan, state, comm, timings
        problem, self._keys = plan.problem, plan.case.solver
        near = min(1, problem.bicrystal.lattice_constant / problem.half_width)
        # A root mean square over the slab. Two liquids have no oscillation to measure it by.
        self._nudge = _NUDGE * math.sqrt(
            (problem.variance or problem.curvature / problem.model.quartic) * near
        )

    def begin(self, guess: InitialGuess | None) -> None:
        functional = self._functional()
        self._open(functional, guess.vector(functional) if guess else np.zeros(functional.shape))

    def restore(self, saved: Snapshot) -> None:
        functional = self._functional()
        self.stage = self._stage(functional, np.zeros(functional.shape))
        self.stage.load(saved.rows, self._state.iteration)

    def step(self) -> bool:
        """False if no progress is possible."""
        moved = self._counted(self.stage.iteration.step)
        if not moved:
            self._counted(self.stage.begin)  # the last evaluation was of a trial, not of the field
        self._observe()
        return moved

    def move_to(self, phase: Phase, grid: Grid, *, symmetric: bool) -> None:
        """Go on from the present field, on another grid or with less symmetry."""
        old, field, state = self.stage.functional, self.stage.field, self._state
        del self.stage
        rows, weights = old.rows, old.weights(field)
        old.close()
        del old, field
        state.phase, state.grid, state.symmetric = phase, grid, symmetric
        functional = self._functional()
        field = carried(functional, rows, weights, np.array(state.shift))
        del weights
        self._open(functional, field)

    def start_over(self, phase: Phase, field: Floats) -> None:
        """Go on from another field on the same grid."""
        functional = self.stage.functional
        del self.stage
        self._state.phase = phase
        self._open(functional, field)

    def leave_saddle(self) -> None:
        self.start_over("descend", self.stage.field + self._nudge * self.stage.iteration.vector)

    def close(self) -> None:
        self.stage.functional.close()
        del self.stage

    def _functional(self) -> Functional:
        plan, state = self._plan, self._state
        group = plan.group(symmetric=state.symmetric)
        free = self._options.free_shift or (self._keys.relax and state.phase != "solve")
        return Functional(plan.problem, state.grid, group, self._comm, self._timings, free=free)

    def _stage(self, functional: Functional, field: Floats) -> Stage:
        if self._state.phase == "check":
            return Eigenproblem(functional, field)
        accuracy = self._plan.refinement.accuracy
        if self._state.phase == "search":
            accuracy = max(accuracy or 0, _SEARCH_ACCURACY)
        return Minimisation(functional, field, self._keys, accuracy)

    def _open(self, functional: Functional, field: Floats) -> None:
        state = self._state
        state.stage += 1
        self.stage = self._stage(functional, field)
        seed = self._keys.seed + (state.stage << 32)
        if state.phase == "search" or (state.stage == 0 and not self._options.symmetric):
            field += self._nudge * math.sqrt(functional.problem.curvature) * noise(functional, field, seed)
        elif state.phase == "check":
            self.stage.iteration.vector[...] = noise(functional, field, seed)
        self._counted(self.stage.begin)
        self._observe()

    def _counted(self, action: Callable[[], T]) -> T:
        functional = self.stage.functional
        before = functional.evaluations
        result = action()
        self._state.evaluations += functional.evaluations - before
        return result

    def _observe(self) -> None:
        if not isinstance(self.stage, Minimisation):
            return
        state, functional = self._state, self.stage.functional
        state.energy, state.excess_energy = functional.energy, self.stage.excess_energy
        state.mass, state.shift = functional.mass, functional.shift.tolist()
        surplus = functional.mass - functional.base.halves.mass(functional.shift)
        state.excess_mass = 2 * functional.problem.half_width * surplus
