"""A whole run as a sequence of stages, taken one iteration at a time so that it can be saved after any.

What follows a stage is decided from the state alone, so a saved run goes on under changed limits.
"""

import math
from typing import Any

import msgspec
import numpy as np

from qpmpi.arrays import Integers
from qpmpi.case.schema import Case
from qpmpi.errors import InputError
from qpmpi.field.model.bicrystal import Bicrystal
from qpmpi.field.search import old_checkpoints
from qpmpi.field.search.plan import Plan
from qpmpi.field.search.run_state import Check, SolveOptions, State
from qpmpi.field.search.stage_runner import StageRunner
from qpmpi.field.solver.grid import Grid
from qpmpi.field.solver.initial_guess import InitialGuess, trial_shift
from qpmpi.field.solver.mode_selection import offer
from qpmpi.field.solver.records import Snapshot, Start, Step
from qpmpi.field.solver.residual import examine
from qpmpi.field.solver.timings import Timings
from qpmpi.field.solver.transfer import Coefficients
from qpmpi.parallel.communicator import Communicator
from qpmpi.parallel.memory import available_bytes

_MOST_DESCENTS = 12


class RunDriver:
    """All methods that change it are collective. Bad input raises InputError in the constructor."""

    def __init__(
        self,
        case: Case,
        comm: Communicator,
        start: Start | None = None,
        saved: Snapshot | None = None,
        options: SolveOptions | None = None,
    ) -> None:
        self._options = options or SolveOptions()
        self._keys, self._comm, self._timings = case.solver, comm, Timings(comm)
        self._converged = self.finished = False
        self._notes: list[str] = []
        with self._timings.of("set_up"):
            self._plan = Plan(case, comm.size, comm, thorough=options.thorough if options else None)
            self._bicrystal, self.half_width = self._plan.problem.bicrystal, self._plan.problem.half_width
            if saved:
                self._restore(saved)
            else:
                self._begin(start)
            self._settle()

    @property
    def notes(self) -> list[str]:
        return [*self._plan.notes, *self._notes]

    @property
    def shortfall(self) -> str | None:
        """Why a finished run did not converge."""
        return None if self._converged else self._notes[-1]

    @property
    def history(self) -> list[Step]:
        return self._state.history

    @property
    def iterations(self) -> int:
        return len(self.history)

    @property
    def bicrystal(self) -> Bicrystal:
        return self._bicrystal.shifted(np.array(self._state.shift))

    @property
    def symmetries(self) -> int:
        return len(self._plan.group(symmetric=self._state.symmetric))

    def describe(self) -> dict[str, Any]:
        return self._plan.describe()

    def step(self) -> Step:
        with self._timings.of("minimiser"):
            moved = self._runner.step()
        state, residual, goal = self._state, self._runner.stage.residual, self._runner.stage.goal
        energies = (state.energy, state.excess_energy)
        step = Step(self.iterations + 1, state.stage, *energies, residual, goal, self._timings.total())
        state.history.append(step)
        if not moved and residual > goal:
            self._fall_short(f"round-off stopped the residual at {residual:.2g}, above the goal {goal:.2g}")
        with self._timings.of("set_up"):
            self._settle()
        return step

    def snapshot(self) -> Snapshot:
        stage = self._runner.stage
        self._state.timings, self._state.iteration = self._timings.by_kind(), stage.iteration.numbers()
        return Snapshot(msgspec.json.decode(msgspec.json.encode(self._state)), stage.rows())

    def field(self) -> tuple[Integers, Coefficients]:
        """This rank's modes, and their Legendre coefficients."""
        stage = self._runner.stage
        coefficients = Coefficients(stage.functional, stage.field)
        return coefficients.modes, coefficients

    def as_start(self) -> Start:
        """The present field, as the first guess of another run. Give that run's case the summary's shift."""
        modes, coefficients = self.field()
        half_width = self.half_width / self._bicrystal.lattice_constant
        return Start(
            np.hstack(self._bicrystal.embeddings), half_width, modes, coefficients[:], self._state.grid
        )

    def summary(self) -> dict[str, Any]:
        return {"boundary": self._plan.boundary, **self.figures(), "notes": self.notes}

    def figures(self) -> dict[str, Any]:
        """The summary but for its words, which take longer."""
        state, bicrystal = self._state, self._bicrystal
        shift = np.add(self._plan.case.interface.shift, np.divide(state.shift, bicrystal.lattice_constant))
        summary = {
            "converged": self._converged,
            "energy": state.energy,
            "excess_energy": state.excess_energy,
            "error_estimate": state.error_estimate,
            "accuracy_met": self._accuracy_met(),
            "stopping_error": state.stopping_error,
            "mass": state.mass,
            "excess_mass": state.excess_mass,
            "dimension": bicrystal.dimension,
            "sigma": bicrystal.sigma,
            "lattice_constant": bicrystal.lattice_constant,
            "shift": (shift.round(12) + 0.0).tolist(),
            "modes": 2 * len(state.grid.modes) - 1,
            "degree": state.grid.degree,
            "iterations": self.iterations,
            "stages": list(state.stages),
            "evaluations": state.evaluations,
            "seconds": self._timings.total(),
            "ranks": self._comm.size,
            "timings": self._timings.by_kind(),
        }
        if self._keys.relax:
            summary["excess_energy_before"] = state.excess_energy_before
        if self._keys.relax or self._keys.stability:
            known = self._converged and state.phase == "check"
            summary["stable"] = self._is_stable() if known else None
            summary["lowest_eigenvalue"] = self._lowest_eigenvalue() if known else None
        return summary

    def close(self) -> None:
        self._runner.close()

    def _begin(self, start: Start | None) -> None:
        guess = InitialGuess(start, self._bicrystal, self._comm) if start else None
        symmetric = self._options.symmetric and (not guess or guess.has_symmetry(self._bicrystal.group))
        if refusal := self._plan.refusal(available_bytes(self._comm), symmetric=symmetric):
            raise refusal
        self._state = State(grid=self._first_grid(guess, symmetric=symmetric), symmetric=symmetric)
        self._runner = StageRunner(self._plan, self._state, self._options, self._comm, self._timings)
        self._runner.begin(guess)

    def _first_grid(self, guess: InitialGuess | None, *, symmetric: bool) -> Grid:
        refinement = self._plan.refinement
        if guess is None or refinement.accuracy is None:
            return refinement.first
        return refinement.grid_for(
            guess, self._plan.group(symmetric=symmetric), as_it_is=self._options.grids == 1
        )

    def _restore(self, saved: Snapshot) -> None:
        if old_checkpoints.is_old(saved):
            saved = old_checkpoints.migrated(saved, self._plan, self._comm)
        self._state = state = msgspec.convert(saved.state, State)
        if obstacle := self._obstacle(state.grid, symmetric=state.symmetric, check=state.phase == "check"):
            raise InputError(f"the checkpoint's grid {obstacle}", "resume with more memory", key="grid")
        for kind, seconds in state.timings.items():
            self._timings.seconds[kind] += seconds
        self._runner = StageRunner(self._plan, state, self._options, self._comm, self._timings)
        self._runner.restore(saved)

    def _settle(self) -> None:
        """Go through the stages that are at their goal, until one needs an iteration or the run is over."""
        sequels = {"search": self._after_search, "check": self._after_check}
        while not self.finished and self._runner.stage.residual <= self._runner.stage.goal:
            sequels.get(self._state.phase, self._after_grid)()
        if not self.finished and self.iterations >= (limit := self._keys.max_iterations):
            self._fall_short(f"solver.max_iterations = {limit} was reached; raise it and run again")

    def _after_grid(self) -> None:
        state, refinement = self._state, self._plan.refinement
        if (refinement.accuracy is not None and self._refine()) or self.finished:
            return
        if self._keys.relax and state.phase == "solve":
            if self._fits("the relaxation", refinement.first, symmetric=False):
                state.excess_energy_before, state.modes_before = state.excess_energy, len(state.grid.modes)
                self._forget_estimate()
                self._runner.move_to("search", refinement.first, symmetric=False)
        elif self._keys.relax or self._keys.stability:
            self._begin_check()
        else:
            self._converged = self.finished = True

    def _refine(self) -> bool:
        """Estimate the error, and go to a finer grid if one is needed and fits. Returns whether it did."""
        state, refinement, functional = self._state, self._plan.refinement, self._runner.stage.functional
        group = functional.unknowns.group
        residual = examine(functional, offer(functional.problem, state.grid, group, self._comm))
        # A relaxed state is only seen to be lower than the first one on a grid that is as fine.
        least = state.modes_before * (state.excess_energy > (state.excess_energy_before or math.inf))
        verdict = refinement.after(
            state.grid,
            state.excess_energy,
            residual,
            state.solved,
            stopping_error=state.stopping_error,
            least_modes=least,
            most_aliasing=self._options.most_aliasing,
        )
        verdict = self._comm.broadcast(verdict)  # lest the round-off of unlike processors part the ranks
        decision, needed = verdict.decision, max(verdict.modes, verdict.decision.needed)
        state.error_estimate = decision.estimate
        if decision.shortfall:
            self._fall_short(decision.shortfall)
        if (
            not verdict.following
            or (len(state.solved) + 1 >= (self._options.grids or math.inf) and not decision.is_false)
            or not self._fits(f"accuracy {refinement.accuracy:g}", needed, symmetric=state.symmetric)
        ):
            self._runner.confirm(residual.alias_energy)
            return False
        state.solved.append(decision.solved)
        del functional, residual
        self._runner.move_to(
            state.phase, refinement.grid(*verdict.following, group), symmetric=state.symmetric
        )
        return True

    def _forget_estimate(self) -> None:
        """An estimate belongs to one state."""
        self._state.error_estimate, self._state.solved = None, []

    def _after_search(self) -> None:
        state, functional = self._state, self._runner.stage.functional
        best = self._runner.stage.extras.get("best")
        if best is None or state.excess_energy < state.best_excess_energy:
            best, state.best_excess_energy = self._runner.stage.field, state.excess_energy
        state.starts += 1
        if state.starts < self._keys.starts and self._bicrystal.shift_directions.size:
            shift = trial_shift(self._bicrystal, state.starts, self._keys.seed)
            self._runner.start_over(
                "search", functional.vector([layer.zeros() for layer in functional.layers.values()], shift)
            )
            self._runner.stage.extras["best"] = best
        else:
            self._runner.start_over("refine", best)

    def _begin_check(self) -> None:
        state = self._state
        if self._fits("the stability check", state.grid, symmetric=state.symmetric, check=True):
            coarse = self._plan.refinement.coarser(self._runner.stage.functional)
            state.check = Check(coarse=coarse, on_coarse=coarse is not None)
            self._runner.check()

    def _after_check(self) -> None:
        state, runner, check = self._state, self._runner, self._state.check
        if check.on_coarse:
            check.on_coarse = False
            runner.check(from_coarse=True)
        elif len(check.eigenvalues) + 1 < len(runner.classes):
            check.eigenvalues.append(runner.stage.iteration.value)
            check.on_coarse = check.coarse is not None
            runner.check()
        elif self._keys.relax and not self._is_stable() and state.descents < _MOST_DESCENTS:
            state.descents += 1
            self._forget_estimate()
            if state.symmetric:  # the mode is not at hand; the next check will find it again
                runner.move_to("descend", state.grid, symmetric=False)
            else:
                runner.leave_saddle()
        else:
            if self._keys.relax and not self._is_stable():
                self._notes.append(f"the state is still unstable after leaving {_MOST_DESCENTS} saddles")
            self._converged = self.finished = True

    def _accuracy_met(self) -> bool | None:
        """None for a fixed grid, which asks for no accuracy."""
        accuracy, estimate = self._plan.refinement.accuracy, self._state.error_estimate
        if accuracy is None:
            return None
        unbounded = self._plan.problem.unstable_grains and self._bicrystal.internal_dimension
        return self._converged and not unbounded and estimate is not None and estimate <= accuracy

    def _lowest_eigenvalue(self) -> float:
        return min([*self._state.check.eigenvalues, self._runner.stage.iteration.value])

    def _is_stable(self) -> bool:
        return self._lowest_eigenvalue() > -1e-9 * self._plan.problem.curvature

    def _obstacle(self, grid: Grid | float, *, symmetric: bool, check: bool) -> str | None:
        size = self._plan.forecast(grid, symmetric=symmetric, check=check)
        return self._plan.obstacle(size, available_bytes(self._comm))

    def _fits(self, purpose: str, grid: Grid | float, *, symmetric: bool, check: bool = False) -> bool:
        if obstacle := self._obstacle(grid, symmetric=symmetric, check=check):
            self._fall_short(f"{purpose} {obstacle}; ask for less, or run again with more memory")
        return obstacle is None

    def _fall_short(self, reason: str) -> None:
        self.finished, estimate = True, self._state.error_estimate
        reached = f" (the estimated error is {estimate:.2g})" if estimate else ""
        self._notes.append(f"not converged{reached}: {reason}")
