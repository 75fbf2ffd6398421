"""Holds the stage that a run's state names, moves the field between stages, and records what it finds."""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.field.search.plan import Plan
from qpmpi.field.search.run_state import Phase, SolveOptions, State
from qpmpi.field.solver.functional import Functional
from qpmpi.field.solver.grid import Grid, Group
from qpmpi.field.solver.initial_guess import InitialGuess, noise
from qpmpi.field.solver.records import Snapshot
from qpmpi.field.solver.stage import Eigenproblem, Minimisation, Stage
from qpmpi.field.solver.symmetry_classes import symmetry_classes
from qpmpi.field.solver.timings import Timings
from qpmpi.field.solver.transfer import LayeredField
from qpmpi.parallel.communicator import Communicator
from qpmpi.parallel.fetch import Fetch

T = TypeVar("T")

_SEARCH_ACCURACY = 1e-3  # enough to rank the starts
_SINGLE_ACCURACY = 1e-5  # down to here the round-off of float32 transforms is far below a stage's goal
_SINGLE_POINTS = 400_000  # with fewer it saves little, and float64 gives the same on any ranks to round-off
_NUDGE = 0.1  # of the bulk's oscillation, within a lattice constant of the interface
_PATIENCE = 25  # steps on one class of a quasiperiodic boundary, after which its eigenvalue's sign is enough


class StageRunner:
    """All methods are collective. An old stage's vectors go before a new one's come, to spare memory."""

    stage: Stage

    def __init__(
        self, plan: Plan, state: State, options: SolveOptions, comm: Communicator, timings: Timings
    ) -> None:
        self._plan, self._state, self._options, self._comm, self._timings = (
            plan,
            state,
            options,
            comm,
            timings,
        )
        problem, self._keys = plan.problem, plan.case.solver
        near = min(1, problem.bicrystal.lattice_constant / problem.half_width)
        # A root mean square over the slab. Two liquids have no oscillation to measure it by.
        self._nudge = _NUDGE * math.sqrt(
            (problem.variance or problem.curvature / problem.model.quartic) * near
        )
        self._coarse: Functional | None = None  # the field on the check's coarse grid

    @property
    def classes(self) -> list[Group]:
        return symmetry_classes(self.stage.functional.unknowns.group)

    def begin(self, guess: InitialGuess | None) -> None:
        functional = self._functional()
        self._minimise(functional, guess.vector(functional) if guess else np.zeros(functional.shape))

    def restore(self, saved: Snapshot) -> None:
        functional = self._functional()
        self.stage = self._minimisation(functional, np.zeros(functional.shape))
        if self._state.phase == "check":
            keys = np.asarray(saved.rows["keys"], dtype=np.int64)
            self.stage.field[...] = Fetch(self._comm, keys, functional.keys)(saved.rows["vector"])
            self.stage = self._eigenproblem()
        self.stage.load(saved.rows, self._state.iteration)

    def step(self) -> bool:
        """False if no progress is possible."""
        moved = self._counted(self.stage.iteration.step)
        if not moved:
            self._counted(self.stage.begin)  # the last evaluation was of a trial, not of the field
        if isinstance(self.stage, Eigenproblem):
            self._state.check.steps += 1
            self.stage.hurried = self._is_hurried()
        self._observe()
        return moved

    def confirm(self, alias_energy: float) -> None:
        """Take the field's energy in float64, and add what finer lattices have added to it.

        That leaves the stage as it is, so it counts as no evaluation.
        """
        functional, state, value = self.stage.functional, self._state, self.stage.iteration.value
        width = 2 * functional.problem.half_width
        if functional.single:
            functional.single = False
            value, functional.single = functional.evaluate(self.stage.field, np.empty(functional.shape)), True
        state.energy, state.excess_energy = (
            functional.energy + alias_energy / width,
            width * value + alias_energy,
        )
        if state.history and state.history[-1].stage == state.stage:
            state.history[-1] = state.history[-1]._replace(
                energy=state.energy, excess_energy=state.excess_energy
            )

    def move_to(self, phase: Phase, grid: Grid, *, symmetric: bool) -> None:
        """Go on from the present field, on another grid or with less symmetry."""
        field, state = LayeredField.of(self.stage.functional, self.stage.field), self._state
        self.close()
        state.phase, state.grid, state.symmetric = phase, grid, symmetric
        functional = self._functional()
        vector = field.on(functional, np.array(state.shift))
        del field
        self._minimise(functional, vector)

    def start_over(self, phase: Phase, field: Floats) -> None:
        """Go on from another field on the same grid."""
        functional = self.stage.functional
        self._close_check()
        del self.stage
        self._state.phase = phase
        self._minimise(functional, field)

    def check(self, *, from_coarse: bool = False) -> None:
        """Begin on the symmetry class and the grid that the state names."""
        state, old, mode = self._state, self.stage, None
        if from_coarse and isinstance(old, Eigenproblem):
            mode = LayeredField.of(old.changes, old.iteration.vector)
        old.close()
        del old
        state.phase, state.check.steps = "check", 0
        seed = self._new_stage()
        self.stage = stage = self._eigenproblem()
        guess = (
            mode.on(stage.changes, np.zeros(3))
            if mode
            else noise(stage.changes, stage.changes.about.powers(), seed)
        )
        stage.iteration.vector[...] = guess
        self._counted(stage.begin)

    def leave_saddle(self) -> None:
        """A relaxation has no symmetry, so the mode has the field's own rows."""
        stage = self.stage
        field = stage.field.copy()
        field[: len(stage.iteration.vector)] += self._nudge * stage.iteration.vector
        del stage
        self.start_over("descend", field)

    def close(self) -> None:
        self._close_check()
        self.stage.functional.close()
        del self.stage

    def _close_check(self) -> None:
        self.stage.close()
        if self._coarse:
            self._coarse.close()
        self._coarse = None

    def _functional(self) -> Functional:
        state = self._state
        free = self._options.free_shift or (self._keys.relax and state.phase != "solve")
        return self._on(state.grid, self._plan.group(symmetric=state.symmetric), free=free)

    def _on(self, grid: Grid, group: Group, *, free: bool = False) -> Functional:
        functional = Functional(self._plan.problem, grid, group, self._comm, self._timings, free=free)
        accuracy = self._plan.refinement.accuracy or 0
        functional.single = accuracy >= _SINGLE_ACCURACY and functional.nonlinear.points >= _SINGLE_POINTS
        return functional

    def _minimisation(self, functional: Functional, field: Floats) -> Minimisation:
        accuracy = self._plan.policy.settling(len(functional.grid.modes))
        if self._state.phase == "search":
            accuracy = max(accuracy or 0, _SEARCH_ACCURACY)
        return Minimisation(functional, field, self._keys, accuracy, is_refined=bool(self._state.solved))

    def _eigenproblem(self) -> Eigenproblem:
        functional, field, check = self.stage.functional, self.stage.field, self._state.check
        about = functional
        functional.sample(field)
        if check.coarse and check.on_coarse:
            if self._coarse is None:
                self._coarse = self._on(check.coarse, functional.unknowns.group, free=functional.is_free)
                self._coarse.sample(LayeredField.of(functional, field).on(self._coarse, functional.shift))
            about = self._coarse
        changes = self._on(about.grid, self.classes[len(check.eigenvalues)])
        changes.about = about
        stage = Eigenproblem(functional, field, changes, min(check.eigenvalues, default=math.inf))
        stage.hurried = self._is_hurried()
        return stage

    def _is_hurried(self) -> bool:
        check, plan = self._state.check, self._plan
        if plan.refinement.accuracy is None or not plan.problem.bicrystal.internal_dimension:
            return False
        return check.steps >= (_PATIENCE if check.on_coarse or not check.coarse else _PATIENCE // 5)

    def _new_stage(self) -> int:
        """Returns its seed."""
        state = self._state
        state.stage += 1
        state.stages.append(state.phase)
        return self._keys.seed + (state.stage << 32)

    def _minimise(self, functional: Functional, field: Floats) -> None:
        state, seed = self._state, self._new_stage()
        self.stage = self._minimisation(functional, field)
        if state.phase == "search" or (state.stage == 0 and not self._options.symmetric):
            functional.sample(field)
            field += (
                self._nudge
                * math.sqrt(functional.problem.curvature)
                * noise(functional, functional.powers(), seed)
            )
        self._counted(self.stage.begin)
        self._observe()

    def _counted(self, action: Callable[[], T]) -> T:
        before = self.stage.evaluations
        result = action()
        self._state.evaluations += self.stage.evaluations - before
        return result

    def _observe(self) -> None:
        if not isinstance(self.stage, Minimisation):
            return
        state, functional = self._state, self.stage.functional
        state.energy, state.excess_energy = functional.energy, self.stage.excess_energy
        state.mass, state.shift = functional.mass, functional.shift.tolist()
        state.stopping_error = self.stage.stopping_error
        surplus = functional.mass - functional.blend.halves.mass(functional.shift)
        state.excess_mass = 2 * functional.problem.half_width * surplus
