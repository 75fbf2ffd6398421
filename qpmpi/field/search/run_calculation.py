"""What `qpmpi run` computes: one solve, and then its stability or its relaxation.

A run's summary names the phase of each stage:

    solve    refine the paper's symmetric state until it is accurate enough
    search   to relax: minimise on the first grid from several shifts, with no symmetry and a free shift
    refine   refine the lowest of those
    check    find the Hessian's lowest eigenvalue
    descend  to relax: leave a saddle along that mode and refine again, before the next check
"""

import dataclasses
import math
import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace

from qpmpi.case.schema import Case
from qpmpi.field.search import old_checkpoints
from qpmpi.field.search.executor import FieldExecutor
from qpmpi.field.search.plan import Plan
from qpmpi.field.search.solves import Check, Shift, Solve, Solved, SolveOptions, at_shift
from qpmpi.field.search.starts import from_many_starts
from qpmpi.field.search.summary import joined_history, run_summary
from qpmpi.parallel.memory import available_bytes
from qpmpi.runner.calculation import Answer, Calculation, Context, Summary
from qpmpi.runner.own_files import UNRELAXED_NAME
from qpmpi.runner.tasks import Executor, Stopped, Strategy
from qpmpi.storage.reading import StoredAnswer, read_result
from qpmpi.storage.records import Snapshot
from qpmpi.storage.writing import Solution

_MOST_DESCENTS = 12
_RELAXATION_KEYS = ("solver.relax", "solver.starts", "solver.seed")


class FieldCalculation(Calculation):
    """One whose result is a field that was solved."""

    def memory_bytes(self, case: Case, ranks: int) -> float:
        return Plan(case, ranks).largest().memory_bytes(ranks)

    def executors(self, job: Context) -> list[Executor]:
        return [FieldExecutor(job)]

    def solution(self, job: Context, executors: Sequence[Executor], answer: Answer) -> Solution:
        assert isinstance(executors[0], FieldExecutor)
        return executors[0].states.solution(answer.source, job.comm)


class RunCalculation(FieldCalculation):
    """From the best that there is: a checkpoint, the folder's result, or ``start``."""

    command = "run"

    def __init__(self, start: str | os.PathLike[str] | None = None) -> None:
        self._start, self._available = start, math.inf

    def effort_keys(self, stored: Mapping[str, Any], case: Case) -> Collection[str]:
        return _RELAXATION_KEYS if case.solver.relax and not _is_relaxed(stored) else ()

    def answer_from(self, result: StoredAnswer, case: Case) -> Summary | None:
        summary = result.summary
        if summary.get("converged"):
            is_whole = not case.solver.stability or summary.get("stable") is not None
        else:  # whatever else held it back, such as memory, may have changed
            is_whole = summary["iterations"] >= case.solver.max_iterations
        return summary if is_whole and case.solver.relax == _is_relaxed(result.case) else None

    def executors(self, job: Context) -> list[Executor]:
        self._available = available_bytes(job.comm)
        return super().executors(job)

    def strategy(self, job: Context) -> Strategy[Answer]:
        plan = Plan(job.case, job.comm.size)
        if not job.is_resumed and (refusal := plan.refusal(self._available)):
            raise refusal
        origin = self._origin(job, plan)
        job.warn(*plan.notes)
        run = Run(plan, job.memo.get("taken_up"))
        try:
            yield from run.strategy(origin.path if origin else None, is_own=origin is job.earlier_result)
        except Stopped as stopped:
            return Answer(run.summary(stopped.so_far) | {"iterations": job.iterations}, stopped.reason)
        summary = run.summary() | {"iterations": job.iterations}
        return Answer(summary, source=run.state.name, history=joined_history(run.phases))

    def solution(self, job: Context, executors: Sequence[Executor], answer: Answer) -> Solution:
        return dataclasses.replace(super().solution(job, executors, answer), case=job.case.to_dict())

    def migrated(self, job: Context, saved: Snapshot) -> Snapshot | None:
        usable, job.memo["taken_up"] = old_checkpoints.of_a_run(
            saved, Plan(job.case, job.comm.size, job.comm)
        )
        return usable

    def keeps_as(self, result: StoredAnswer, case: Case) -> str | None:
        return UNRELAXED_NAME if case.solver.relax and not _is_relaxed(result.case) else None

    def _origin(self, job: Context, plan: Plan) -> StoredAnswer | None:
        """The result whose field is the first guess. It also says what is being solved."""
        origin, bicrystal, ranks = job.earlier_result, plan.problem.bicrystal, job.comm.size
        if self._start is not None and (job.is_resumed or origin):
            job.say(f"{self._start} is not needed: {job.folder} holds this case's own field")
        elif self._start is not None:
            origin = read_result(self._start)
        job.say(plan.boundary["name"])
        on = f"on {ranks} ranks" if ranks > 1 else "on 1 rank"
        kind = f", Sigma {bicrystal.sigma}" if bicrystal.sigma else ""
        job.say(f"{job.case.name or 'case'}: d = {bicrystal.dimension}{kind}, {on}")
        if origin and not job.is_resumed:
            job.say(f"starting from the field in {os.path.relpath(origin.path)}")
            if origin is not job.earlier_result:
                _mention_shift(job, origin)
        return origin


class Run:
    """``taken_up`` is what `old_checkpoints.of_a_run` has kept of a relaxation that was under way."""

    state: Solved

    def __init__(self, plan: Plan, taken_up: Mapping[str, Any] | None = None) -> None:
        self._plan, self._case, self._taken_up = plan, plan.case, taken_up
        self.phases: list[tuple[str, Solved]] = []
        self._phase, self._notes = "solve", list[str]()
        self._before: tuple[float, int] | None = None  # the excess energy and the modes before relaxing

    def strategy(self, guess: Path | None = None, *, is_own: bool = False) -> Strategy[None]:
        case, keys = self._case, self._case.solver
        if self._taken_up:
            self._before = self._taken_up["excess_energy"], self._taken_up["pairs"]
        else:
            first = self._solve(case.interface.shift, SolveOptions())
            yield from self._do("solve", dataclasses.replace(first, guess=guess, keeps_guess_grid=is_own))
            if self.state.shortfall:
                return
            self._before = self.state.energy, self.state.pairs
        if keys.relax:
            yield from self._relax()
        elif keys.stability:
            yield from self._do("check", Check(case, self.state, spent=self._spent))

    def summary(self, unfinished: Solved | None = None) -> Summary:
        phases = [*self.phases, (self._phase, unfinished)] if unfinished else self.phases
        state, keys = unfinished or self.state, self._case.solver
        summary = run_summary(self._plan, state, phases, converged=not (unfinished or state.shortfall))
        notes = summary.pop("notes")
        if keys.relax:
            summary["excess_energy_before"] = self._before and self._before[0]
        if keys.relax or keys.stability:
            summary |= {"stable": state.stable, "lowest_eigenvalue": state.lowest_eigenvalue}
        return summary | {"notes": [*notes, *self._notes]}

    def _relax(self) -> Strategy[None]:
        free = SolveOptions(free_shift=True, symmetric=False, rival=self._before)
        if self._taken_up and self._taken_up["is_past_starts"]:
            yield from self._do("refine", self._solve(self._case.interface.shift, free))
        else:
            yield from self._try_starts()
            if self.state.shortfall:
                return
            yield from self._do("refine", self._solve(self.state.shift, free, self.state))
        for descents in range(_MOST_DESCENTS + 1):
            if self.state.shortfall:
                return
            case, may_leave = at_shift(self._case, self.state.shift), descents < _MOST_DESCENTS
            yield from self._do("check", Check(case, self.state, may_leave, self._spent))
            if self.state.stable is not False:
                return
            if may_leave:
                yield from self._do("descend", self._solve(self.state.shift, free, self.state))
        self._notes.append(f"the state is still unstable after leaving {_MOST_DESCENTS} saddles")

    def _try_starts(self) -> Strategy[None]:
        """The solved state without its symmetry, and seeded shifts about the case's own."""
        bicrystal, own, self._phase = self._plan.problem.bicrystal, self._case.interface.shift, "search"
        options = SolveOptions(free_shift=True, symmetric=False, noisy=True, ranking=True)
        seeded = self._case.solver.starts - 1 if bicrystal.shift_directions.size else 0

        def start_at(shift: Shift) -> Solve:
            x, y, z = np.add(own, shift).tolist()
            return self._solve((x, y, z), options)

        states = yield from from_many_starts(
            bicrystal,
            [self._solve(own, options, None if self._taken_up else self.state)],
            start_at,
            lambda states: 0 if states else seeded,
            self._case.solver.seed,
        )
        self.phases += [("search", state) for state in states]
        self.state = min(states, key=lambda state: (state.shortfall is None, state.energy))

    def _solve(self, shift: Shift, options: SolveOptions, start: Solved | None = None) -> Solve:
        return Solve("", at_shift(self._case, shift), options, start, spent=self._spent, resumable=True)

    def _do(self, phase: str, task: Solve | Check) -> Strategy[None]:
        self._phase = phase
        (self.state,) = yield [task]
        if self.state.refused and isinstance(task, Solve):
            self.state = replace(
                self.state, shortfall=f"not converged: the relaxation {self.state.shortfall}"
            )
        self.phases.append((phase, self.state))

    @property
    def _spent(self) -> int:
        return sum(len(state.history) for _, state in self.phases)


def _is_relaxed(tables: Mapping[str, Any]) -> bool:
    return bool(tables.get("solver", {}).get("relax"))


def _mention_shift(job: Context, origin: StoredAnswer) -> None:
    """A relaxed field is the lowest state only with the shift that was found along with it."""
    shift = [round(part, 6) + 0.0 for part in origin.summary["shift"]]
    was_free = _is_relaxed(origin.case) or origin.request["command"] != "run"
    if was_free and math.dist(shift, job.case.interface.shift) > 1e-3:
        job.warn(
            "the run to start from was relaxed to another shift than this case's, and only its field is "
            f"used; to go on from that state, add --set 'interface.shift={shift}'"
        )
