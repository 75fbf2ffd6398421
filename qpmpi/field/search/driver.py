"""Carries out a search one iteration at a time, and keeps the fields that it needs as result files."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import msgspec
from msgspec import Struct

from qpmpi.errors import InputError
from qpmpi.field.search.run_calculation import read_start
from qpmpi.field.search.run_driver import RunDriver
from qpmpi.field.search.solves import Estimate, Search, Solve, Solved
from qpmpi.field.solver.records import Snapshot, Start, Step
from qpmpi.parallel.abort import on_root
from qpmpi.parallel.communicator import Communicator
from qpmpi.storage.distributed import drafting
from qpmpi.storage.files import publish, reporting
from qpmpi.storage.reading import read_result
from qpmpi.storage.writing import write_result

STATES = "states"


class Progress(Struct, kw_only=True):
    """What a search remembers beside the minimisation under way. Checkpoints hold it as JSON."""

    outcomes: list[Solved | str] = []  # a text is the cause of a refusal
    iterations: int = 0
    stage: int = 0  # the first one of the minimisation under way
    seconds: float = 0.0
    running: dict[str, Any] | None = None  # that minimisation's own state


def state_file(number: int) -> str:
    """Within the output folder."""
    return f"{STATES}/{number:03d}.h5"


class SearchDriver:
    """All methods are collective. The constructor raises InputError if the first solve cannot be done."""

    def __init__(
        self,
        search: Search[Estimate],
        folder: Path,
        comm: Communicator,
        saved: Snapshot | None,
        *,
        scale: Callable[[float], float],
        say: Callable[[str], object],
        began: float,
    ) -> None:
        self._search, self._folder, self._comm, self._scale, self._say = search, folder, comm, scale, say
        self._clock = began
        self.progress = msgspec.convert(saved.state, Progress) if saved else Progress()
        self.estimate: Estimate | None = None
        self._run: RunDriver | None = None
        self._solve: Solve = next(search)
        outcomes, running = self.progress.outcomes, self.progress.running
        if running is None:
            # The search was over. What held it back, the memory or solver.max_iterations, may have changed.
            short = [i for i, each in enumerate(outcomes) if isinstance(each, str) or each.shortfall]
            del outcomes[min(short, default=len(outcomes)) :]
        for outcome in outcomes:
            self._pass_on(outcome)
        self._begin(Snapshot(running, saved.rows) if saved and running else None)
        self._count_time()

    @property
    def finished(self) -> bool:
        return self.estimate is not None

    def step(self) -> Step:
        """One iteration. The step that ends a minimisation also stores it, and sets up the next."""
        run, progress, self._clock = self._run, self.progress, time.monotonic()
        assert run is not None
        if run.finished:  # its start was already good enough
            summary = run.figures()
            step = Step(0, 0, summary["energy"], summary["excess_energy"], 0.0, 0.0, 0.0)
        else:
            step = run.step()
        progress.iterations += 1
        step = step._replace(iteration=progress.iterations, stage=progress.stage + step.stage)
        if run.finished:
            progress.outcomes.append(self._outcome(run))
            progress.stage = step.stage + 1
            self.close()
            self._pass_on(progress.outcomes[-1])
            self._begin(None)
        self._count_time()
        return step._replace(seconds=progress.seconds)

    def snapshot(self) -> Snapshot:
        own = self._run.snapshot() if self._run else None
        self.progress.running = own.state if own else None
        return Snapshot(msgspec.json.decode(msgspec.json.encode(self.progress)), own.rows if own else {})

    def close(self) -> None:
        if self._run is not None:
            self._run.close()
            self._run = None

    def _pass_on(self, outcome: Solved | str) -> None:
        try:
            if isinstance(outcome, str):
                self._solve = self._search.throw(InputError(outcome))
            else:
                self._solve = self._search.send(outcome)
        except StopIteration as end:
            self.estimate = end.value

    def _begin(self, saved: Snapshot | None) -> None:
        """Set up the first solve that is not refused."""
        while self.estimate is None:
            solve, start = self._solve, None
            if solve.start is not None and saved is None:
                start = self._field_of(solve.start)
            try:
                self._run = RunDriver(solve.case, self._comm, start=start, saved=saved, options=solve.options)
                return
            except InputError as error:
                if solve.start is None or saved is not None:
                    raise
                self.progress.outcomes.append(error.cause)
                self._pass_on(error.cause)

    def _field_of(self, state: Solved) -> Start:
        path = self._folder / state_file(state.number)
        try:
            return read_start(on_root(self._comm, lambda: read_result(path)), self._comm)
        except InputError as error:
            raise error.replace(remedy="add --force to start again") from None

    def _outcome(self, run: RunDriver) -> Solved:
        solve, figures = self._solve, run.figures()
        energy, estimate, stopping = (
            figures[key] for key in ("excess_energy", "error_estimate", "stopping_error")
        )
        width = solve.case.interface.half_width
        self._say(f"{solve.purpose}: {energy:.6g} at L = {width:g} a, with {figures['modes']} modes")
        x, y, z = figures["shift"]
        solved = Solved(
            number=len(self.progress.outcomes),
            accuracy=solve.case.grid.accuracy or 0.0,
            energy=energy,
            grid_error=None if estimate is None else max(estimate * self._scale(energy) - stopping, 0.0),
            stopping_error=stopping,
            shift=(x, y, z),
            excess_mass=figures["excess_mass"],
            half_width=width,
            symmetries=run.symmetries,
            shortfall=run.shortfall,
        )
        if self._comm.broadcast(solve.is_needed(solved)):
            self._store(run, self._folder / state_file(solved.number))
        return solved

    def _store(self, run: RunDriver, path: Path) -> None:
        def make_folder() -> None:
            with reporting(path):
                path.parent.mkdir(exist_ok=True)

        def put_in_place(draft: Path) -> None:
            with reporting(path):
                publish(draft, path)

        on_root(self._comm, make_folder)
        with drafting(path, self._comm) as draft:
            write_result(draft, self._comm, run, self._solve.case.to_dict(), run.summary)
            on_root(self._comm, lambda: put_in_place(draft))

    def _count_time(self) -> None:
        self.progress.seconds += time.monotonic() - self._clock
