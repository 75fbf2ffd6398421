"""One state, minimised on finer and finer grids, an iteration at a time so that it can be saved after any."""

import logging
import math
from bisect import bisect_left
from operator import attrgetter
from typing import Any

import msgspec
import numpy as np
from msgspec import Struct, field

from qpmpi.arrays import Floats
from qpmpi.case.schema import Case
from qpmpi.errors import InputError
from qpmpi.field.search.extrapolation import SolvedGrid
from qpmpi.field.search.grid_policy import Limit
from qpmpi.field.search.plan import Plan
from qpmpi.field.search.solves import Solved, SolveOptions
from qpmpi.field.solver.functional import Functional
from qpmpi.field.solver.grid import Grid, Group
from qpmpi.field.solver.initial_guess import InitialGuess, noise
from qpmpi.field.solver.mode_selection import candidate_grid
from qpmpi.field.solver.problem import Problem
from qpmpi.field.solver.records import Start
from qpmpi.field.solver.residual import Residual, energy_of_aliases, examine
from qpmpi.field.solver.stage import Minimisation
from qpmpi.field.solver.timings import Timings
from qpmpi.field.solver.transfer import LayeredField
from qpmpi.parallel.communicator import Communicator
from qpmpi.parallel.fetch import Fetch
from qpmpi.parallel.memory import available_bytes
from qpmpi.storage.records import Snapshot, Step

log = logging.getLogger("qpmpi")

_RANKING_ACCURACY = 1e-3
_SINGLE_ACCURACY = 1e-5  # down to here the round-off of float32 transforms is far below a stage's goal
_SINGLE_POINTS = 400_000  # with fewer it saves little
_NUDGE = 0.1  # of the bulk's oscillation, within a lattice constant of the interface


class State(Struct, kw_only=True):
    """What a solve remembers beside its vectors. Checkpoints hold it, so no field may change or go."""

    stage: int = -1
    grid: Grid
    symmetric: bool  # whether the rows are those of the bicrystal's symmetry, or of none
    solved: list[SolvedGrid] = []  # the grids before the present one
    iteration: dict[str, Any] = {}  # the minimiser's own numbers

    # The field as the last iteration left it
    energy: float = 0.0
    excess_energy: float = 0.0
    error_estimate: float | None = None
    limit: Limit | None = None
    stopping_error: float = 0.0
    mass: float = 0.0
    excess_mass: float = 0.0
    shift: list[float] = field(default_factory=lambda: [0.0] * 3)  # beyond the case's, in the model's units

    evaluations: int = 0
    timings: dict[str, float] = {}
    history: list[Step] = []


class Refiner:
    """All methods that change it are collective. A case that does not fit raises InputError at once.

    ``spent`` iterations count against solver.max_iterations already. What follows a stage is decided from the
    state alone, so a saved solve goes on under changed limits.
    """

    stage: Minimisation

    def __init__(
        self,
        case: Case,
        comm: Communicator,
        options: SolveOptions,
        start: Start | None = None,
        saved: Snapshot | None = None,
        spent: int = 0,
    ) -> None:
        self._options, self._spent = options, spent
        self._keys, self._comm, self._timings = case.solver, comm, Timings(comm)
        self.finished, self.shortfall, self._is_announced = False, "", False
        with self._timings.of("set_up"):
            self.plan = Plan(case, comm.size, comm, goal=options.goal)
            if saved:
                self._restore(saved)
            else:
                self._begin(start)
            self._settle()

    def step(self) -> Step:
        state = self._state
        with self._timings.of("minimiser"):
            before = self.stage.evaluations
            moved = self.stage.iteration.step()
            if not moved:
                self.stage.begin()  # the last evaluation was of a trial, not of the field
            self._observe(before)
        residual, goal = self.stage.residual, self.stage.goal
        figures = state.energy, state.excess_energy, residual, goal, self._timings.total()
        step = Step(len(state.history) + 1, state.stage, *figures)
        state.history.append(step)
        if not moved and residual > goal:
            self._fall_short(stalled(residual, goal))
        with self._timings.of("set_up"):
            if not self.finished and residual > goal:
                self._leave_any_false_state()
            self._settle()
        return step

    def snapshot(self) -> Snapshot:
        self._state.timings, self._state.iteration = self._timings.by_kind(), self.stage.iteration.numbers()
        grid = self._state.grid
        state = msgspec.json.encode(msgspec.structs.replace(self._state, grid=grid.outline))
        modes = np.column_stack([grid.mode_keys, grid.layer_of])
        return Snapshot(msgspec.json.decode(state), self.stage.rows() | {"modes": modes})

    def outcome(self, name: str) -> Solved:
        """As it stands, finished or not."""
        state, problem, interface = self._state, self.plan.problem, self.plan.case.interface
        shift = np.add(interface.shift, np.divide(state.shift, problem.bicrystal.lattice_constant))
        x, y, z = (shift.round(12) + 0.0).tolist()
        estimate, scale = state.error_estimate, problem.error_scale(state.excess_energy)
        return Solved(
            name=name,
            accuracy=self.plan.refinement.accuracy,
            energy=float(state.excess_energy),
            grid_error=None if estimate is None else max(estimate * scale - state.stopping_error, 0.0),
            stopping_error=state.stopping_error,
            shift=(x, y, z),
            excess_mass=state.excess_mass,
            half_width=interface.half_width,
            symmetries=len(self.plan.group(symmetric=state.symmetric)),
            shortfall=self.shortfall or None,
            limit=state.limit,
            mean_energy=state.energy,
            mass=state.mass,
            error_estimate=estimate,
            pairs=state.grid.count,
            degree=state.grid.degree,
            stages=state.stage + 1,
            evaluations=state.evaluations,
            timings=self._timings.by_kind(),
            history=state.history,
        )

    def field(self) -> tuple[Functional, Floats]:
        return self.stage.functional, self.stage.field

    def close(self) -> None:
        self.stage.functional.close()
        del self.stage

    def _begin(self, start: Start | None) -> None:
        plan, options, bicrystal = self.plan, self._options, self.plan.problem.bicrystal
        guess, symmetric = None, options.symmetric
        if start:
            is_sure = symmetric and start.symmetries == len(bicrystal.group)
            guess = InitialGuess(start, bicrystal, self._comm, only_leaders=is_sure)
            symmetric = is_sure or (symmetric and guess.has_symmetry(bicrystal.group))
        if refusal := plan.refusal(available_bytes(self._comm), symmetric=symmetric):
            raise refusal
        if guess is None or plan.refinement.accuracy is None or options.ranking:
            grid = plan.refinement.first
        else:
            grid = plan.refinement.grid_for(
                guess, plan.group(symmetric=symmetric), as_it_is=options.goal is not None
            )
        self._state = State(grid=grid, symmetric=symmetric)
        if options.goal and plan.is_dear(plan.largest(symmetric=symmetric)):
            self._announce(plan.policy.expected_modes)
        functional = self._functional()
        vector = guess.vector(functional) if guess else np.zeros(functional.shape)
        if options.noisy:
            functional.sample(vector)
            size = nudge(plan.problem) * math.sqrt(plan.problem.curvature)
            vector += size * noise(functional, functional.powers(), self._keys.seed)
        self._minimise(functional, vector)

    def _restore(self, saved: Snapshot) -> None:
        self._state = state = msgspec.convert(saved.state, State)
        if obstacle := self._obstacle(state.grid):
            raise InputError(f"the checkpoint's grid {obstacle}", "resume with more memory", key="grid")
        rows = dict(saved.rows)
        keys, layer_of = np.asarray(rows.pop("modes"), dtype=np.int64).T
        state.grid = state.grid.dealt(self.plan.problem.bicrystal.group, keys, layer_of, self._comm)
        for kind, seconds in state.timings.items():
            self._timings.seconds[kind] += seconds
        functional = self._functional()
        self.stage = self._minimisation(functional, np.zeros(functional.shape))
        if state.iteration:
            self.stage.load(rows, state.iteration)
        else:  # an early checkpoint of a stability check has the field, but no minimiser
            keys = np.asarray(saved.rows["keys"], dtype=np.int64)
            self.stage.field[...] = Fetch(self._comm, keys, functional.keys)(saved.rows["vector"])
            self.stage.begin()

    def _settle(self) -> None:
        """Go through the grids that are at their goal, until one needs an iteration or the solve is over."""
        while not self.finished and self.stage.residual <= self.stage.goal:
            if self.plan.refinement.accuracy is None or self._options.ranking or not self._refine():
                self.finished = True
        if not self.finished and self._spent + len(self._state.history) >= self._keys.max_iterations:
            self._fall_short(out_of_iterations(self._keys.max_iterations))

    def _refine(self) -> bool:
        """Estimate the error, and go to a finer grid if one is needed and fits. Returns whether it did."""
        state, refinement, options = self._state, self.plan.refinement, self._options
        residual = self._examine()
        verdict = refinement.after(
            state.grid,
            state.excess_energy,
            residual,
            state.solved,
            stopping_error=state.stopping_error,
            least_modes=options.rival[1] if options.rival and state.excess_energy > options.rival[0] else 0,
        )
        decision = verdict.decision
        state.error_estimate, state.limit = decision.estimate, decision.limit
        if decision.shortfall:
            self._fall_short(decision.shortfall)
        if not (verdict.following and self._is_within_reach(verdict.modes, decision.needed)):
            self._confirm(residual.alias_energy)
            return False
        state.solved.append(decision.solved)
        del residual
        self._move_to(refinement.grid(*verdict.following, self._group))
        return True

    def _leave_any_false_state(self) -> None:
        """Go to finer lattices before aliases have led the field far astray."""
        state, grid = self._state, self._state.grid
        iterations = len(state.history) - bisect_left(state.history, state.stage, key=attrgetter("stage"))
        check = grid.resolution and self.plan.policy.alias_check(state.solved, grid.resolution, iterations)
        if check:
            finer = self.plan.refinement.grid(check.resolution, grid.modes, grid.extents, self._group)
            if self._comm.broadcast(energy_of_aliases(self.stage.functional, finer) > check.most_energy):
                self._move_to(finer)

    def _examine(self) -> Residual:
        """The residual takes about as much memory as the minimiser and its transform, so they make room."""
        functional = self.stage.functional
        self.stage.forget()
        functional.close()
        return examine(
            functional, candidate_grid(functional.problem, functional.grid, self._group, self._comm)
        )

    @property
    def _group(self) -> Group:
        return self.plan.group(symmetric=self._state.symmetric)

    def _move_to(self, grid: Grid) -> None:
        """The old stage's vectors go before the new one's come, to spare memory."""
        field = LayeredField.of(*self.field())
        self.close()
        self._state.grid = grid
        functional = self._functional()
        vector = field.on(functional, np.array(self._state.shift))
        del field
        self._minimise(functional, vector)

    def _confirm(self, alias_energy: float) -> None:
        """Take the field's energy in float64, and add what finer lattices have added to it.

        That leaves the stage as it is, so it counts as no evaluation.
        """
        functional, state, value = self.stage.functional, self._state, self.stage.iteration.value
        width = 2 * functional.problem.half_width
        if functional.single:
            functional.single = False
            value, functional.single = functional.evaluate(self.stage.field, np.empty(functional.shape)), True
        state.energy = functional.energy + alias_energy / width
        state.excess_energy = width * value + alias_energy
        if state.history and state.history[-1].stage == state.stage:
            state.history[-1] = state.history[-1]._replace(
                energy=state.energy, excess_energy=state.excess_energy
            )

    def _functional(self) -> Functional:
        grid, free = self._state.grid, self._options.free_shift
        return functional_on(self.plan, grid, self._group, self._comm, self._timings, free=free)

    def _minimisation(self, functional: Functional, vector: Floats) -> Minimisation:
        accuracy = self.plan.policy.settling(self._state.solved)
        if self._options.ranking:
            accuracy = max(accuracy or 0, _RANKING_ACCURACY)
        is_refined = bool(self._state.solved or (self._options.goal and self._options.goal.goes_on))
        return Minimisation(functional, vector, self._keys, accuracy, is_refined=is_refined)

    def _minimise(self, functional: Functional, vector: Floats) -> None:
        self._state.stage += 1
        self.stage = self._minimisation(functional, vector)
        before = self.stage.evaluations
        self.stage.begin()
        self._observe(before)

    def _observe(self, evaluations_before: int) -> None:
        state, functional = self._state, self.stage.functional
        state.evaluations += self.stage.evaluations - evaluations_before
        state.energy, state.excess_energy = functional.energy, self.stage.excess_energy
        state.mass, state.shift = functional.mass, functional.shift.tolist()
        state.stopping_error = self.stage.stopping_error
        surplus = functional.mass - functional.blend.halves.mass(functional.shift)
        state.excess_mass = 2 * functional.problem.half_width * surplus

    def _obstacle(self, grid: Grid | float) -> str | None:
        size = self.plan.forecast(grid, symmetric=self._state.symmetric)
        return self.plan.obstacle(size, available_bytes(self._comm))

    def _is_within_reach(self, modes: float, needed: float) -> bool:
        """Whether to go on to a grid of so many ``modes``, if the request will take the ``needed`` ones.

        A cheap grid is always worth its better answer. A dear one is announced, unless it would be in vain.
        """
        state, needed = self._state, max(modes, needed)
        is_dear = self.plan.is_dear(self.plan.forecast(modes, symmetric=state.symmetric))
        if obstacle := self._obstacle(needed if is_dear else modes):
            purpose = "the accuracy" if self._options.goal else f"accuracy {self.plan.policy.accuracy:g}"
            self._fall_short(too_large(purpose, obstacle))
        elif is_dear:
            self._announce(needed)
        return obstacle is None

    def _announce(self, modes: float) -> None:
        """Once for each solve."""
        state = self._state
        if self._comm.rank == 0 and not self._is_announced:
            reached = state.error_estimate
            if state.limit and self._options.goal:
                reached = state.limit.doubt / self.plan.problem.error_scale(state.limit.energy)
            size = self.plan.forecast(modes, symmetric=state.symmetric)
            log.warning("%s", self.plan.on_cost(size, reached))
        self._is_announced = True

    def _fall_short(self, reason: str) -> None:
        estimate = None if self._options.goal else self._state.error_estimate  # a limit has its own error
        self.finished, self.shortfall = True, not_converged(reason, estimate)


def functional_on(
    plan: Plan, grid: Grid, group: Group, comm: Communicator, timings: Timings, *, free: bool = False
) -> Functional:
    """In float32 where that serves."""
    functional = Functional(plan.problem, grid, group, comm, timings, free=free)
    accuracy = plan.refinement.accuracy or 0
    functional.single = accuracy >= _SINGLE_ACCURACY and functional.nonlinear.points >= _SINGLE_POINTS
    return functional


def nudge(problem: Problem) -> float:
    """The root mean square over the slab of a change that takes a field off a saddle."""
    near = min(1, problem.bicrystal.lattice_constant / problem.half_width)
    # Two liquids have no oscillation to measure it by.
    return _NUDGE * math.sqrt((problem.variance or problem.curvature / problem.model.quartic) * near)


def not_converged(reason: str, estimate: float | None) -> str:
    reached = f" (the estimated error is {estimate:.2g})" if estimate else ""
    return f"not converged{reached}: {reason}"


def stalled(residual: float, goal: float) -> str:
    return f"round-off stopped the residual at {residual:.2g}, above the goal {goal:.2g}"


def out_of_iterations(limit: int) -> str:
    return f"solver.max_iterations = {limit} was reached; raise it and run again"


def too_large(purpose: str, obstacle: str) -> str:
    return f"{purpose} {obstacle}; ask for less, or run again with more memory"
