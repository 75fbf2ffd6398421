"""Solving a case in a folder: from the start, or from wherever the last run in it came to."""

import logging
import math
import os
import re
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from numbers import Real
from pathlib import Path
from typing import Any

from qpmpi.case.reading import CaseLike, load_case
from qpmpi.case.schema import Case
from qpmpi.errors import InputError, StorageError
from qpmpi.parallel import signals
from qpmpi.parallel.abort import failing_together, on_root
from qpmpi.parallel.communicator import Communicator
from qpmpi.parallel.launch import one_thread
from qpmpi.parallel.limits import JOB_END, REASONS, TIME_LIMIT, StopCondition
from qpmpi.solver.records import Step
from qpmpi.storage.checkpoints import NEWEST, PREVIOUS, write_checkpoint
from qpmpi.storage.distributed import drafting
from qpmpi.storage.files import DRAFT_PREFIX, as_json, discard, plain, publish, reporting, write_text
from qpmpi.storage.lock import locked
from qpmpi.storage.reading import RESULT_NAME, StoredResult, read_result
from qpmpi.storage.writing import write_result
from qpmpi.workflow.folder_contents import (
    PICTURE_NAME,
    SUMMARY_NAME,
    UNRELAXED_NAME,
    FolderContents,
    is_relaxed,
    read_start,
    structure_checksums,
    survey,
)
from qpmpi.workflow.run_driver import RunDriver

DEFAULT_INTERVAL = 120.0  # seconds between checkpoints, ...
WORK_PER_WRITE = 100  # ... or this many times what the last one took, if that is longer
ITERATION_LIMIT = "iteration limit"

PathLike = str | os.PathLike[str]

log = logging.getLogger("qpmpi")


def run(
    case: CaseLike,
    output: PathLike | None = None,
    *,
    comm: Any = None,
    start: PathLike | None = None,
    force: bool = False,
    checkpoint_every: float | None = None,
    max_time: float | None = None,
    max_iterations: int | None = None,
    picture: bool = True,
    progress: Callable[[Step], object] | None = None,
) -> dict[str, Any]:
    """Solve a case, write result.h5, summary.json and interface.png, and return the summary.

    Called again, it resumes from the folder's checkpoint, or returns the summary of its finished run.
    Notes go to the logger ``qpmpi``.

    case: a case file, a dictionary of its tables, or a `Case`.
    output: the folder; by default ``results/NAME``.
    comm: an mpi4py communicator, all of whose ranks make this call; by default this process alone.
    start: another run's folder or result.h5, whose field is the first guess.
    force: start again, whatever the folder holds.
    checkpoint_every: in seconds; by default 120, or longer if checkpoints would take over 1% of the time.
    max_time, max_iterations: stop with a checkpoint within so many seconds, or after so many iterations of
        this call. The summary's ``stopped`` then gives the reason.
    picture: whether to draw interface.png.
    progress: called on rank 0 after each iteration, with its line of the history.
    """
    check_limits(checkpoint_every=checkpoint_every, max_time=max_time, max_iterations=max_iterations)
    check_progress(progress)
    if not (comm is None or isinstance(comm, Communicator) or hasattr(comm, "Get_rank")):
        raise InputError(
            f"{comm!r} is not a communicator", "give one of mpi4py's, such as MPI.COMM_WORLD", key="comm"
        )
    comm = Communicator(comm)
    with signals.catching(), failing_together(comm), one_thread():
        stop = StopCondition(max_time, comm)
        checked = on_root(comm, lambda: load_case(case))
        folder = comm.broadcast(output_folder(checked, output))
        with locked(folder, comm):
            job = _Job(checked, folder, comm, force)
            held = job.survey()
            if held.result is not None and held.finished:
                job.say(logging.INFO, f"{folder} holds the finished run; --force would repeat it")
                summary = held.result.summary
                job.pass_on(summary.get("notes", []))
                on_root(comm, lambda: discard(*held.stale))
            else:
                with closing(job.begin(held, start)) as driver:
                    reason = job.iterate(driver, stop, checkpoint_every, max_iterations, progress)
                    if reason:
                        job.save(driver)
                        return comm.broadcast(plain(job.summarise(driver.summary(), reason)))
                    summary = job.finish(driver, held)
            on_root(comm, lambda: _derive_files(folder, summary, picture))
            return summary


def output_folder(case: Case, output: PathLike | None) -> Path:
    if output is None:
        return Path("results", re.sub(r"[^\w.+=-]+", "-", case.name)[:60].strip(".-") or "case")
    if not os.fspath(output) or "\0" in os.fspath(output):
        raise InputError(f"{os.fspath(output)!r} is not a path", "name a folder", key="output")
    return Path(os.path.expanduser(output))


class _Job:
    """One invocation's work in a folder that it has locked. Every method is collective."""

    def __init__(self, case: Case, folder: Path, comm: Communicator, force: bool) -> None:
        self.case, self.folder, self.comm, self.force = case, folder, comm, force
        self.structures = on_root(comm, lambda: structure_checksums(case))
        self.resumed_from: int | None = None
        self.io_seconds = 0.0  # over all invocations, like the solver's own timings
        self.save_seconds = 0.0  # of the last checkpoint
        self.said: set[str] = set()

    def say(self, level: int, message: str) -> None:
        if self.comm.rank == 0:
            log.log(level, "%s", message)

    def survey(self) -> FolderContents:
        with self._timing():
            return survey(self.folder, self.comm, self.case, self.structures, force=self.force)

    def begin(self, held: FolderContents, source: PathLike | None) -> RunDriver:
        """The course, from the best that there is: a checkpoint, the folder's result, or ``source``."""
        start, origin = None, held.result
        if source is not None and (held.saved or origin):
            self.say(logging.INFO, f"{source} is not needed: {self.folder} holds this case's own field")
        with self._timing():
            if source is not None and not (held.saved or origin):
                origin = on_root(self.comm, lambda: read_result(source))
            if origin and not held.saved:
                start = read_start(origin, self.comm)
        driver = RunDriver(self.case, self.comm, start=start, saved=held.saved)

        # Only now that the input has passed every check is anything removed.
        result = self.folder / RESULT_NAME
        on_root(self.comm, lambda: discard(*held.stale, *self.folder.glob(f"{DRAFT_PREFIX}*")))
        if self.force:
            if origin and on_root(self.comm, lambda: result.exists() and result.samefile(origin.path)):
                self.save(driver)  # the start is about to go
            self._remove(
                result, *(self.folder / name for name in (SUMMARY_NAME, PICTURE_NAME, UNRELAXED_NAME))
            )

        size, ranks = driver.describe(), self.comm.size
        on = f"on {ranks} ranks" if ranks > 1 else "on 1 rank"
        kind = f", Sigma {size['sigma']}" if size["sigma"] else ""
        self.say(logging.INFO, f"{self.case.name or 'case'}: d = {size['dimension']}{kind}, {on}")
        if held.saved_run:
            self.resumed_from = driver.iterations
            self.io_seconds += held.saved_run["io_seconds"]
            self.say(logging.INFO, f"resuming from iteration {driver.iterations}")
        elif origin:
            self.say(logging.INFO, f"starting from the field in {os.path.relpath(origin.path)}")
            if origin is not held.result:
                self._mention_shift(origin)
        self.pass_on(driver.notes)
        return driver

    def iterate(
        self,
        driver: RunDriver,
        stop: StopCondition,
        interval: float | None,
        max_iterations: int | None,
        progress: Callable[[Step], object] | None,
    ) -> str | None:
        """Step to the end of the course, or return why it stops short of that."""
        first, saved_at = driver.iterations, time.monotonic()
        durations: deque[float] = deque(maxlen=20)
        while not driver.finished:
            if max_iterations is not None and driver.iterations - first >= max_iterations:
                return ITERATION_LIMIT
            # There must be time for a slow iteration and a checkpoint, which at a guess takes as long.
            slowest = max(durations, default=0.0)
            reason = stop.reason(ahead=2 * (slowest + (self.save_seconds or slowest)))
            if not durations and reason in (TIME_LIMIT, JOB_END):
                reason = None  # however short its time, a run that is repeated gets to the end
            wait = max(DEFAULT_INTERVAL, WORK_PER_WRITE * self.save_seconds) if interval is None else interval
            due = bool(durations) and time.monotonic() - saved_at >= wait
            code, due = self.comm.max([REASONS.index(reason) + 1 if reason else 0, due])
            if code:
                return REASONS[int(code) - 1]
            if due:
                try:
                    self.save(driver)
                except StorageError as error:
                    self.pass_on([str(error.replace(remedy="going on, and trying again later"))])
                saved_at = time.monotonic()
            began = time.monotonic()
            step = driver.step()
            durations.append(time.monotonic() - began)
            self.pass_on(driver.notes)
            if progress and self.comm.rank == 0:
                progress(step)
        return None

    def save(self, driver: RunDriver) -> None:
        before = self.io_seconds
        with self._timing():
            snapshot = driver.snapshot()
            record = {
                "case": self.case.to_dict(),
                "structures": self.structures,
                "forced": self.force,
                "iteration": driver.iterations,
                "io_seconds": self.io_seconds,
            }
            write_checkpoint(self.folder, self.comm, record, snapshot.state, snapshot.rows)
        self.save_seconds = self.io_seconds - before
        self.say(logging.INFO, f"checkpoint at iteration {driver.iterations} ({self.save_seconds:.2f} s)")

    def finish(self, driver: RunDriver, held: FolderContents) -> dict[str, Any]:
        """Put the result in place. The checkpoints go after it, unless more iterations could use them."""
        solved, result = driver.summary(), self.folder / RESULT_NAME
        self.pass_on(solved["notes"])
        if not solved["converged"]:
            self.save(driver)
        unrelaxed = held.result is not None and self.case.solver.relax and not is_relaxed(held.result)
        began = time.monotonic()

        def summarise() -> dict[str, Any]:
            return self.summarise(solved, None, writing=time.monotonic() - began)

        def replace(draft: Path) -> None:
            discard(self.folder / SUMMARY_NAME, self.folder / PICTURE_NAME)
            with reporting(result):
                publish(draft, result, keep=self.folder / UNRELAXED_NAME if unrelaxed else None)

        with drafting(result, self.comm) as draft:
            summary = write_result(draft, self.comm, driver, self.case.to_dict(), summarise)
            on_root(self.comm, lambda: replace(draft))
        if unrelaxed:
            self.say(logging.INFO, f"the result from before the relaxation is kept as {UNRELAXED_NAME}")
        if solved["converged"]:
            self._remove(self.folder / PREVIOUS, self.folder / NEWEST)
        return summary

    def summarise(self, solved: dict[str, Any], stopped: str | None, writing: float = 0.0) -> dict[str, Any]:
        summary = {"name": self.case.name, **solved, "resumed_from": self.resumed_from, "stopped": stopped}
        summary["converged"] = bool(solved["converged"]) and not stopped
        summary["timings"] = {**solved["timings"], "io": self.io_seconds + writing}
        return summary | ({"structures": self.structures} if self.structures else {})

    def pass_on(self, notes: list[str]) -> None:
        """Warn of each note once."""
        for note in notes:
            if note not in self.said:
                self.said.add(note)
                self.say(logging.WARNING, note)

    def _mention_shift(self, origin: StoredResult) -> None:
        """A relaxed field is the lowest state only with the shift that was found along with it."""
        shift = [round(part, 6) + 0.0 for part in origin.summary["shift"]]
        if is_relaxed(origin) and math.dist(shift, self.case.interface.shift) > 1e-3:
            self.say(
                logging.WARNING,
                "the run to start from was relaxed to another shift than this case's, and only its field is "
                f"used; to go on from that state, add --set 'interface.shift={shift}'",
            )

    def _remove(self, *paths: Path) -> None:
        on_root(self.comm, lambda: discard(*paths))

    @contextmanager
    def _timing(self) -> Iterator[None]:
        began = time.monotonic()
        try:
            yield
        finally:
            self.io_seconds += time.monotonic() - began


def _derive_files(folder: Path, summary: dict[str, Any], picture: bool) -> None:
    """Whichever of the summary and the picture is missing; a run may have been killed just before them."""
    text, present = as_json(summary), None
    with suppress(OSError, ValueError):
        present = (folder / SUMMARY_NAME).read_text()
    if present != text:
        write_text(folder / SUMMARY_NAME, text)
    if picture and not (folder / PICTURE_NAME).exists():
        from qpmpi.views.interface import draw_interface

        discard(*folder.glob(f"{DRAFT_PREFIX}*"))
        draw_interface(folder / RESULT_NAME, folder / PICTURE_NAME)


def check_progress(progress: object) -> None:
    if progress is not None and not callable(progress):
        raise InputError(f"{progress!r} cannot be called", "give a function, such as print", key="progress")


def check_limits(**limits: Any) -> None:
    for name, value in limits.items():
        whole = name == "max_iterations"
        valid = isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) <= math.inf
        if value is not None and not (valid and (not whole or value % 1 == 0)):
            wanted = "a whole number" if whole else "a number of seconds"
            raise InputError(f"{value!r} cannot be used", f"give {wanted}, zero or more", key=name)
