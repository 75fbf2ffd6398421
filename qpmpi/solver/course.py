"""A whole run as a sequence of stages, taken one iteration at a time so that it can be saved after any of them.

    solve    refine the paper's symmetric state until it is accurate enough
    search   to relax: minimise on the first grid from several seeded shifts, with no symmetry and the shift free
    refine   refine the lowest of those
    check    find the Hessian's lowest eigenvalue
    descend  to relax: leave a saddle along that mode, and check again

What follows a stage is decided from the state alone, so a saved run goes on under changed limits.
"""

import math
from typing import Any

import msgspec
import numpy as np

from qpmpi.arrays import Floats, Integers
from qpmpi.case.schema import Case
from qpmpi.errors import InputError
from qpmpi.parallel.communicator import Communicator
from qpmpi.parallel.memory import available_bytes
from qpmpi.physics.bicrystal import Bicrystal
from qpmpi.solver.coefficients import Coefficients
from qpmpi.solver.functional import Functional
from qpmpi.solver.plan import Plan
from qpmpi.solver.problem import Grid
from qpmpi.solver.records import Snapshot, Start, Step
from qpmpi.solver.refinement import Rung
from qpmpi.solver.stage import Eigenproblem, Minimisation, Stage
from qpmpi.solver.starts import Foreign, carried, noise, trial_shift
from qpmpi.solver.state import State
from qpmpi.solver.timings import Timings

_DESCENTS = 12
_SEARCH_ACCURACY = 1e-3  # enough to rank the starts
_NUDGE = 0.1  # of the bulk's oscillation, within a lattice constant of the interface


class Course:
    """All methods that change it are collective. Bad input raises InputError in the constructor."""

    def __init__(
        self, case: Case, comm: Communicator, start: Start | None = None, saved: Snapshot | None = None
    ) -> None:
        self._keys, self._comm, self._timings = case.solver, comm, Timings(comm)
        self._ended = False
        self._shortfall: str | None = None
        with self._timings.of("set_up"):
            self._plan = plan = Plan(case, comm.size)
            self._problem, self.half_width = plan.problem, plan.problem.half_width
            self.notes = list(plan.notes)
            if saved:
                self._restore(saved)
            else:
                self._begin(start)
            self._settle()

    @property
    def iterations(self) -> int:
        return len(self.history)

    @property
    def history(self) -> list[Step]:
        return self._state.history

    @property
    def finished(self) -> bool:
        return self._ended or self._shortfall is not None

    @property
    def bicrystal(self) -> Bicrystal:
        return self._problem.bicrystal.shifted(np.array(self._state.shift))

    def describe(self) -> dict[str, Any]:
        return self._plan.describe()

    def step(self) -> Step:
        state = self._state
        with self._timings.of("minimiser"):
            moved = self._counted(self._stage.iteration.step)
        if not moved:
            self._counted(self._stage.begin)
        self._observe()
        residual, goal = self._stage.residual, self._stage.goal
        step = Step(
            self.iterations + 1,
            state.stage,
            state.energy,
            state.excess_energy,
            residual,
            goal,
            self._seconds(),
        )
        state.history.append(step)
        if not moved and residual > goal:
            self._fall_short(
                f"the energy stopped falling at a residual of {residual:.2g}, above the goal of {goal:.2g}"
            )
        with self._timings.of("set_up"):
            self._settle()
        return step

    def snapshot(self) -> Snapshot:
        self._state.timings, self._state.iteration = (
            dict(self._timings.seconds),
            self._stage.iteration.numbers(),
        )
        return Snapshot(msgspec.json.decode(msgspec.json.encode(self._state)), self._stage.rows())

    def field(self) -> tuple[Integers, Coefficients]:
        """This rank's modes, and their Legendre coefficients."""
        functional = self._stage.functional
        return functional.products.modes, Coefficients(functional, self._stage.field)

    def summary(self) -> dict[str, Any]:
        state, bicrystal = self._state, self._problem.bicrystal
        shift = np.add(self._plan.case.interface.shift, np.divide(state.shift, bicrystal.lattice_constant))
        summary = {
            "converged": self._ended,
            "energy": state.energy,
            "excess_energy": state.excess_energy,
            "error_estimate": state.error_estimate,
            "mass": state.mass,
            "excess_mass": state.excess_mass,
            "dimension": bicrystal.dimension,
            "sigma": bicrystal.sigma,
            "lattice_constant": bicrystal.lattice_constant,
            "shift": shift.tolist(),
            "modes": self._plan.forecast(state.grid).modes,
            "degree": state.grid.degree,
            "iterations": self.iterations,
            "evaluations": state.evaluations,
            "seconds": self._seconds(),
            "ranks": self._comm.size,
            "notes": list(self.notes),
            "timings": self._timings.by_kind(),
        }
        if self._keys.relax:
            summary["excess_energy_before"] = state.excess_energy_before
        if self._keys.relax or self._keys.stability:
            known = self._ended and state.phase == "check"
            summary["stable"] = self._is_stable() if known else None
            summary["lowest_eigenvalue"] = self._stage.iteration.value if known else None
        return summary

    def close(self) -> None:
        self._stage.functional.close()
        del self._stage

    def _begin(self, start: Start | None) -> None:
        foreign = start and Foreign(start, self._problem.bicrystal, self._comm)
        symmetric = not foreign or foreign.has_symmetry(self._problem.bicrystal.group)
        if refusal := self._plan.refusal(available_bytes(self._comm), symmetric=symmetric):
            raise InputError(refusal)
        self._state = State(grid=self._plan.refinement.first, symmetric=symmetric)
        functional = self._functional()
        self._open(functional, foreign.vector(functional) if foreign else np.zeros(functional.shape))

    def _restore(self, saved: Snapshot) -> None:
        self._state = state = msgspec.convert(saved.state, State)
        size = self._plan.forecast(state.grid, symmetric=state.symmetric)
        if obstacle := self._plan.obstacle(size, available_bytes(self._comm)):
            raise InputError(f"grid: the checkpoint's grid {obstacle}; resume with more memory")
        for kind, seconds in state.timings.items():
            self._timings.seconds[kind] += seconds
        functional = self._functional()
        self._stage = self._stage_on(functional, np.zeros(functional.shape), guess=np.zeros(functional.shape))
        self._stage.load(saved.rows)
        self._stage.resume(state.iteration)

    def _settle(self) -> None:
        """Go through the stages that are at their goal, until one needs an iteration or the run is over."""
        while not self.finished and self._stage.residual <= self._stage.goal:
            phase = self._state.phase
            {"search": self._after_search, "check": self._after_check, "descend": self._check}.get(
                phase, self._after_grid
            )()
        if not self.finished and self.iterations >= self._keys.max_iterations:
            self._fall_short(
                f"solver.max_iterations = {self._keys.max_iterations} was reached; raise it and run again"
            )

    def _after_grid(self) -> None:
        state = self._state
        rungs = [*state.rungs, Rung(state.grid.wave_number, state.grid.reach, state.excess_energy)]
        estimate, following = self._plan.refinement.after(rungs)
        state.error_estimate = estimate
        if following:
            if self._fits(following, state.symmetric, f"accuracy {self._plan.refinement.accuracy:g}"):
                state.rungs = rungs
                self._move_to(state.phase, following, state.symmetric)
        elif self._keys.relax and state.phase == "solve":
            if self._fits(self._plan.refinement.first, False, "the relaxation"):
                state.excess_energy_before, state.error_estimate, state.rungs = state.excess_energy, None, []
                self._move_to("search", self._plan.refinement.first, False)
        elif self._keys.relax or self._keys.stability:
            self._check()
        else:
            self._ended = True

    def _after_search(self) -> None:
        state, functional, best = self._state, self._stage.functional, self._stage.extras.get("best")
        if best is None or state.excess_energy < state.best_excess_energy:
            best, state.best_excess_energy = self._stage.field, state.excess_energy
        del self._stage
        state.starts += 1
        if state.starts < self._keys.starts and self._problem.bicrystal.shift_directions.size:
            shift = trial_shift(self._problem.bicrystal, state.starts, self._keys.seed)
            self._open(
                functional, functional.vector(np.zeros((len(functional.rows), functional.shape[1])), shift)
            )
            self._stage.extras["best"] = best
        else:
            state.phase = "refine"
            self._open(functional, best)

    def _check(self) -> None:
        if self._fits(self._state.grid, False, "the stability check"):
            self._move_to("check", self._state.grid, False)

    def _after_check(self) -> None:
        state, stage = self._state, self._stage
        if self._is_stable() or not self._keys.relax:
            self._ended = True
        elif state.descents == _DESCENTS:
            self._ended = True
            self.notes.append(f"the state is still unstable after {_DESCENTS} descents along unstable modes")
        else:
            functional, field = stage.functional, stage.field + self._nudge() * stage.iteration.vector
            del stage, self._stage
            state.phase, state.descents = "descend", state.descents + 1
            self._open(functional, field)

    def _is_stable(self) -> bool:
        return self._stage.iteration.value > -1e-9 * self._problem.curvature

    def _nudge(self) -> float:
        """The root mean square of a change that takes the field well off a saddle."""
        problem = self._problem
        return _NUDGE * math.sqrt(
            problem.variance * min(1, problem.bicrystal.lattice_constant / problem.half_width)
        )

    def _fits(self, grid: Grid, symmetric: bool, purpose: str) -> bool:
        obstacle = self._plan.obstacle(
            self._plan.forecast(grid, symmetric=symmetric), available_bytes(self._comm)
        )
        if obstacle:
            self._fall_short(f"the next grid for {purpose} {obstacle}; run again with more")
        return obstacle is None

    def _fall_short(self, reason: str) -> None:
        self._shortfall = reason
        estimate = self._state.error_estimate
        self.notes.append(
            f"not converged: {reason}" + (f" (estimated error {estimate:.2g})" if estimate else "")
        )

    def _functional(self) -> Functional:
        state = self._state
        group, free = self._plan.group(symmetric=state.symmetric), self._keys.relax and state.phase != "solve"
        return Functional(self._problem, state.grid, group, self._comm, self._timings, free=free)

    def _move_to(self, phase: str, grid: Grid, symmetric: bool) -> None:
        """Carry the field to a new stage. The old one's vectors go first, to keep the peak of memory low."""
        old, field, state = self._stage.functional, self._stage.field, self._state
        del self._stage
        rows, weights = old.rows, old.weights(field)
        old.close()
        del old, field
        state.phase, state.grid, state.symmetric = phase, grid, symmetric
        functional = self._functional()
        field = carried(functional, rows, weights, np.array(state.shift))
        del weights
        self._open(functional, field)

    def _open(self, functional: Functional, field: Floats) -> None:
        state, guess = self._state, None
        state.stage += 1
        seed = self._keys.seed + (state.stage << 32)
        if state.phase == "search":
            field += self._nudge() * math.sqrt(self._problem.curvature) * noise(functional, field, seed)
        elif state.phase == "check":
            guess = noise(functional, field, seed)
        self._stage = self._stage_on(functional, field, guess)
        self._counted(self._stage.begin)
        self._observe()

    def _stage_on(self, functional: Functional, field: Floats, guess: Floats | None) -> Stage:
        if self._state.phase == "check":
            assert guess is not None
            return Eigenproblem(functional, field, guess)
        accuracy = self._plan.refinement.accuracy
        if self._state.phase == "search":
            accuracy = max(accuracy or 0, _SEARCH_ACCURACY)
        return Minimisation(
            functional, field, method=self._keys.method, accuracy=accuracy, tolerance=self._keys.tolerance
        )

    def _counted(self, action: Any) -> Any:
        functional = self._stage.functional
        before = functional.evaluations
        result = action()
        self._state.evaluations += functional.evaluations - before
        return result

    def _observe(self) -> None:
        if isinstance(self._stage, Minimisation):
            state, functional = self._state, self._stage.functional
            state.energy, state.excess_energy, state.mass = (
                functional.energy,
                self._stage.excess_energy,
                functional.mass,
            )
            state.excess_mass = (
                2 * self.half_width * (functional.mass - functional.base.halves.mass(functional.shift))
            )
            state.shift = functional.shift.tolist()

    def _seconds(self) -> float:
        return self._timings.total()
