"""Carries out the tasks of a field."""

from contextlib import closing
from functools import partial

from msgspec.structs import replace

from qpmpi.case.schema import Case, flattened
from qpmpi.errors import InputError
from qpmpi.field.search import old_checkpoints
from qpmpi.field.search.plan import Plan
from qpmpi.field.search.refiner import Refiner
from qpmpi.field.search.solves import Check, Keep, Solve, Solved
from qpmpi.field.search.stability import StabilityCheck
from qpmpi.field.search.states import States, UnwrittenState, as_start, solution_of
from qpmpi.field.search.summary import run_summary
from qpmpi.field.solver.records import Start
from qpmpi.parallel.abort import on_root
from qpmpi.parallel.communicator import Communicator
from qpmpi.parallel.memory import available_bytes
from qpmpi.runner.calculation import Context
from qpmpi.runner.groups import fewest_ranks
from qpmpi.runner.own_files import SOLVES
from qpmpi.runner.tasks import Executor, Stopped, Worker, digest
from qpmpi.storage.reading import read_result
from qpmpi.storage.writing import Solution

# Raise it when a release changes what a task's outcome means, so that no stored one is taken for a new one.
_REVISION = 1
# Keys of a task's case on which its outcome does not depend
_UNUSED = ("name", "comment", "material.", "solver.max_iterations", "solver.stability", "solver.starts")


class FieldExecutor(Executor):
    kinds, outcome, folder, holds_data = (Solve, Check, Keep), Solved, SOLVES, True

    def __init__(self, job: Context) -> None:
        self._job, self.states = job, States(job.folder, job.comm)

    def name(self, task: Solve | Check | Keep) -> str | None:
        if isinstance(task, Keep):
            return None
        keys = {key: value for key, value in flattened(task.case).items() if not key.startswith(_UNUSED)}
        # A structure file counts by its content.
        keys |= {key: checksum for key, checksum in self._job.request.checksums.items() if key in keys}
        # A start that was cut short and done again has its old name, but another energy.
        start = task.start and (task.start.name, task.start.energy)
        return digest(_REVISION, keys, start, task.options if isinstance(task, Solve) else task.leaves_saddle)

    def fewest_ranks(self, tasks: list[Solve | Check | Keep], comm: Communicator) -> int:
        if len(tasks) == 1:
            return comm.size
        last, available = tasks[-1], available_bytes(comm)
        assert isinstance(last, Solve)

        def count() -> int:
            plan = Plan(last.case, comm.size, goal=last.options.goal)
            if last.start is None and (refusal := plan.refusal(available, symmetric=last.options.symmetric)):
                raise refusal
            size = plan.largest(symmetric=last.options.symmetric)
            return fewest_ranks(size.memory_bytes, available / comm.size, comm.size) or comm.size

        return on_root(comm, count)

    def is_final(self, outcome: Solved | None) -> bool:
        return outcome is None or outcome.shortfall is None

    def carry_out(self, task: Solve | Check | Keep, worker: Worker) -> Solved | None:
        if isinstance(task, Keep):
            for state in task.states:
                self.states.keep(state.name)
            return None
        try:
            solver = self._solver(task, worker)
        except InputError as error:
            if task.start is None or error.key == "grid":  # the second is a checkpoint that does not fit
                raise
            return replace(
                task.start,
                shortfall=error.cause,
                refused=True,
                stages=0,
                evaluations=0,
                timings={},
                history=[],
            )
        with closing(solver):
            try:
                while not solver.finished:
                    worker.pause(solver.snapshot)
                    worker.report(solver.step())
            except Stopped as stopped:
                raise Stopped(stopped.reason, solver.outcome(worker.name)) from None
            if solver.shortfall and (isinstance(task, Check) or task.resumable):
                worker.save(solver.snapshot)
            state = worker.comm.broadcast(solver.outcome(worker.name))
            if field := solver.field():
                self._hold(state, solver.plan, solution_of(task.case, *field), worker)
        if isinstance(task, Solve) and task.purpose and worker.comm.rank == 0:
            modes = 2 * state.pairs - 1
            self._job.say(
                f"{task.purpose}: {state.energy:.6g} at L = {state.half_width:g} a, with {modes} modes"
            )
        return state

    def secure(self) -> None:
        for name in list(self.states.unwritten):
            self.states.keep(name)

    def _solver(self, task: Solve | Check, worker: Worker) -> Refiner | StabilityCheck:
        comm, saved = worker.comm, worker.resumed()
        start = None if saved and isinstance(task, Solve) else self._start(task, comm)
        if self.states.is_full:
            worker.secure()
        if isinstance(task, Solve):
            return Refiner(task.case, comm, task.options, start, saved, task.spent)
        assert start
        return StabilityCheck(task, comm, start, saved)

    def _start(self, task: Solve | Check, comm: Communicator) -> Start | None:
        if task.start:
            return as_start(self.states.solution(task.start.name, comm), symmetries=task.start.symmetries)
        assert isinstance(task, Solve)
        guess = task.guess or on_root(comm, partial(old_checkpoints.state_of, self._job, task.case))
        if guess is None:
            return None
        solution = Solution.read(on_root(comm, lambda: read_result(guess)), comm)
        return as_start(solution, with_grid=task.keeps_guess_grid)

    def _hold(self, state: Solved, plan: Plan, solution: Solution, worker: Worker) -> None:
        """Only a field that all of the job's ranks share can wait in memory."""
        summarise = partial(_state_summary, plan.case, plan.ranks, state)
        unwritten = UnwrittenState(solution, state.history, summarise, solution.coefficients.held_bytes)
        if worker.has_all_ranks:
            self.states.unwritten[state.name] = unwritten
        else:
            self.states.write(state.name, unwritten, worker.comm)


def _state_summary(case: Case, ranks: int, state: Solved) -> dict[str, object]:
    return run_summary(Plan(case, ranks), state, [("solve", state)], converged=not state.shortfall)
