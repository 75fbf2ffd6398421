"""The lowest eigenvalue of the Hessian at a state, in one symmetry class after another."""

import math
from typing import Any

import msgspec
import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from qpmpi.arrays import Floats
from qpmpi.errors import InputError
from qpmpi.field.search.plan import Plan
from qpmpi.field.search.refiner import (
    functional_on,
    not_converged,
    nudge,
    out_of_iterations,
    stalled,
    too_large,
)
from qpmpi.field.search.solves import Check, Solved
from qpmpi.field.solver.functional import Functional
from qpmpi.field.solver.grid import Grid, Group
from qpmpi.field.solver.initial_guess import InitialGuess, noise
from qpmpi.field.solver.records import Start
from qpmpi.field.solver.stage import Eigenproblem
from qpmpi.field.solver.symmetry_classes import symmetry_classes
from qpmpi.field.solver.timings import Timings
from qpmpi.field.solver.transfer import LayeredField
from qpmpi.parallel.communicator import Communicator
from qpmpi.parallel.memory import available_bytes
from qpmpi.storage.records import Snapshot, Step

_PATIENCE = 25  # steps on one class of a quasiperiodic boundary, after which its eigenvalue's sign is enough


class State(Struct, kw_only=True):
    """What a check remembers beside its vectors. Checkpoints hold it as JSON."""

    stage: int = -1
    eigenvalues: list[float] = []  # of the classes that are done
    on_coarse: bool = False
    steps: int = 0  # of this class on this grid
    iteration: dict[str, Any] = {}  # the eigensolver's own numbers
    evaluations: int = 0
    timings: dict[str, float] = {}
    history: list[Step] = []


class StabilityCheck:
    """It is driven as a `Refiner` is. ``start`` is the field of the task's state, with its grid."""

    def __init__(self, task: Check, comm: Communicator, start: Start, saved: Snapshot | None) -> None:
        assert start.grid
        self._task, self._comm, self._timings = task, comm, Timings(comm)
        self._state = state = msgspec.convert(saved.state, State) if saved else State()
        self._timings.seconds.update(state.timings)
        self.finished, self.shortfall = False, ""
        with self._timings.of("set_up"):
            self.plan = plan = Plan(task.case, comm.size, comm)
            symmetric = task.start.symmetries > 1
            size = plan.forecast(start.grid, symmetric=symmetric, check=True)
            if obstacle := plan.obstacle(size, available_bytes(comm)):
                raise InputError(not_converged(too_large("the stability check", obstacle), None))
            own = start.grid.dealt(
                plan.problem.bicrystal.group, start.grid.mode_keys, start.grid.layer_of, comm
            )
            self._functional = functional = self._on(own, plan.group(symmetric=symmetric))
            self._vector = InitialGuess(start, plan.problem.bicrystal, comm).vector(functional)
            self._classes, self._coarse = symmetry_classes(functional.unknowns.group), None
            functional.sample(self._vector)
            if grid := plan.refinement.coarser(functional):
                self._coarse = self._on(grid, functional.unknowns.group)
                self._coarse.sample(LayeredField.of(functional, self._vector).on(self._coarse, np.zeros(3)))
            if saved:
                self._stage = self._eigenproblem()
                self._stage.load(saved.rows, state.iteration)
            else:
                self._begin_stage(on_coarse=self._coarse is not None)
            self._settle()

    def step(self) -> Step:
        state, stage, start = self._state, self._stage, self._task.start
        with self._timings.of("minimiser"):
            before = stage.evaluations
            moved = stage.iteration.step()
            if not moved:
                stage.begin()
            state.evaluations += stage.evaluations - before
        state.steps += 1
        stage.hurried = self._is_hurried()
        figures = start.mean_energy, start.energy, stage.residual, stage.goal, self._timings.total()
        step = Step(len(state.history) + 1, state.stage, *figures)
        state.history.append(step)
        if not moved and stage.residual > stage.goal:
            self._fall_short(stalled(stage.residual, stage.goal))
        del stage
        with self._timings.of("set_up"):
            self._settle()
        return step

    def snapshot(self) -> Snapshot:
        self._state.timings, self._state.iteration = self._timings.by_kind(), self._stage.iteration.numbers()
        return Snapshot(msgspec.to_builtins(self._state), self._stage.rows())

    def outcome(self, name: str) -> Solved:
        state, is_known = self._state, self.finished and not self.shortfall
        return replace(
            self._task.start,
            name=name if self.field() else self._task.start.name,
            shortfall=self.shortfall or None,
            lowest_eigenvalue=self._lowest if is_known else None,
            stable=self._is_stable if is_known else None,
            stages=state.stage + 1,
            evaluations=state.evaluations,
            timings=self._timings.by_kind(),
            history=state.history,
        )

    def field(self) -> tuple[Functional, Floats] | None:
        """A little way down from a saddle, if that was asked for."""
        if not (self._task.leaves_saddle and self.finished) or self.shortfall or self._is_stable:
            return None
        # With no symmetry, the mode has the field's own rows.
        moved = self._vector + nudge(self.plan.problem) * self._stage.iteration.vector
        self._functional.sample(moved)
        return self._functional, moved

    def close(self) -> None:
        self._stage.close()
        for functional in filter(None, (self._coarse, self._functional)):
            functional.close()

    @property
    def _lowest(self) -> float:
        return float(min([*self._state.eigenvalues, self._stage.iteration.value]))

    @property
    def _is_stable(self) -> bool:
        return self._lowest > -1e-9 * self.plan.problem.curvature

    def _settle(self) -> None:
        state, limit = self._state, self._task.case.solver.max_iterations
        while not self.finished and self._stage.residual <= self._stage.goal:
            if state.on_coarse:
                mode = LayeredField.of(self._stage.changes, self._stage.iteration.vector)
                self._end_stage()
                self._begin_stage(on_coarse=False, mode=mode)
            elif len(state.eigenvalues) + 1 < len(self._classes):
                state.eigenvalues.append(float(self._stage.iteration.value))
                self._end_stage()
                self._begin_stage(on_coarse=self._coarse is not None)
            else:
                self.finished = True
        if not self.finished and self._task.spent + len(state.history) >= limit:
            self._fall_short(out_of_iterations(limit))

    def _begin_stage(self, *, on_coarse: bool, mode: LayeredField | None = None) -> None:
        state = self._state
        state.stage, state.steps, state.on_coarse = state.stage + 1, 0, on_coarse
        self._stage = stage = self._eigenproblem()
        if mode:
            stage.iteration.vector[...] = mode.on(stage.changes, np.zeros(3))
        else:
            seed = self._task.case.solver.seed + ((state.stage + 1) << 32)
            stage.iteration.vector[...] = noise(stage.changes, stage.changes.about.powers(), seed)
        stage.begin()
        state.evaluations += stage.evaluations

    def _end_stage(self) -> None:
        self._stage.close()
        del self._stage

    def _eigenproblem(self) -> Eigenproblem:
        state = self._state
        about = self._coarse if self._coarse and state.on_coarse else self._functional
        changes = self._on(about.grid, self._classes[len(state.eigenvalues)])
        changes.about = about
        stage = Eigenproblem(
            self._functional, self._vector, changes, min(state.eigenvalues, default=math.inf)
        )
        stage.hurried = self._is_hurried()
        return stage

    def _is_hurried(self) -> bool:
        if self.plan.refinement.accuracy is None or not self.plan.problem.bicrystal.internal_dimension:
            return False
        is_from_coarse = self._coarse and not self._state.on_coarse
        return self._state.steps >= (_PATIENCE // 5 if is_from_coarse else _PATIENCE)

    def _on(self, grid: Grid, group: Group) -> Functional:
        return functional_on(self.plan, grid, group, self._comm, self._timings)

    def _fall_short(self, reason: str) -> None:
        self.finished, self.shortfall = True, not_converged(reason, self._task.start.error_estimate)
