"""A resumable sequence of steps in a locked folder: signals, limits, checkpoints and finishing.

A `Calculation` says what is computed, and its `Driver` takes the steps. The job knows neither's physics.
"""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from qpmpi.case.schema import Case
from qpmpi.errors import StorageError
from qpmpi.field.solver.records import Snapshot, Step
from qpmpi.parallel.abort import failing_together, on_root
from qpmpi.parallel.communicator import Communicator
from qpmpi.parallel.launch import require_transposes
from qpmpi.parallel.limits import JOB_END, REASONS, TIME_LIMIT, StopCondition, StopFile
from qpmpi.parallel.watchdog import watching
from qpmpi.runner.folder_contents import PICTURE_NAME, SUMMARY_NAME, FolderContents, survey
from qpmpi.runner.request import Request, checksums, structure_files
from qpmpi.storage.checkpoints import NEWEST, PREVIOUS, write_checkpoint
from qpmpi.storage.distributed import drafting
from qpmpi.storage.files import DRAFT_PREFIX, as_json, discard, plain, publish, reporting, write_text
from qpmpi.storage.lock import locked
from qpmpi.storage.reading import RESULT_NAME, StoredResult
from qpmpi.storage.writing import Solution, copy_result, write_result

DEFAULT_INTERVAL = 120.0  # seconds between checkpoints, ...
WORK_PER_WRITE = 100  # ... or this many times what the last one took, if that is longer
ITERATION_LIMIT = "iteration limit"

Summary = dict[str, Any]

log = logging.getLogger("qpmpi")


class Driver(Protocol):
    """A calculation under way. Its methods are collective, and give the same on every rank."""

    @property
    def finished(self) -> bool: ...

    @property
    def notes(self) -> list[str]:
        """The job warns of each once."""

    @property
    def iterations(self) -> int:
        """The steps taken, over all invocations."""

    def step(self) -> Step: ...

    def snapshot(self) -> Snapshot:
        """All that is needed to go on, after any step or before the first."""

    def summary(self) -> Summary:
        """At any time. It holds at least ``converged`` and ``notes``."""

    def close(self) -> None: ...


class Calculation:
    """What one command computes for a case. Override `driver`, and the rest where it does not fit."""

    command: str
    #: Patterns of the other files that it keeps in the folder, which go when a job starts again
    own_files: tuple[str, ...] = ()

    def input_files(self, case: Case) -> Mapping[str, str | Path]:
        """By key, the files whose content is part of the problem. Called on one rank."""
        return structure_files(case)

    def request(self, case: Case) -> Request:
        return Request(self.command, case, checksums(self.input_files(case)))

    def is_complete(self, result: StoredResult, case: Case) -> bool:
        """Whether running the case would add nothing to its stored result."""
        return bool(result.summary.get("converged"))

    def driver(self, job: "Job", held: FolderContents) -> Driver:
        """Go on from ``held.saved`` if there is one. Raise InputError for bad input, and write nothing."""
        raise NotImplementedError

    def solution(self, driver: Any) -> Solution | Path:
        """What becomes result.h5: a field in memory, or a result file that is copied."""
        return driver

    def keeps_as(self, result: StoredResult, case: Case) -> str | None:
        """The name under which an earlier result stays when the new one takes its place."""
        return None


@dataclass(frozen=True, kw_only=True)
class JobOptions:
    """As `qpmpi.run` describes them. None of them changes the result."""

    force: bool = False
    checkpoint_every: float | None = None
    max_iterations: int | None = None
    progress: Callable[[Step], object] | None = None
    draw: Callable[[Path, Path], object] | None = None  # from the result to its picture


class Job:
    """One invocation's work on one case. Every method is collective."""

    def __init__(
        self, calculation: Calculation, case: Case, folder: Path, comm: Communicator, options: JobOptions
    ) -> None:
        self.case, self.folder, self.comm, self.options = case, folder, comm, options
        self._calculation = calculation
        self._request = on_root(comm, lambda: calculation.request(case))
        self._resumed_from: int | None = None
        self._io_seconds = 0.0  # over all invocations, like the driver's own timings
        self._save_seconds = 0.0  # of the last checkpoint
        self._said: set[str] = set()

    def run(self, stop: StopCondition) -> Summary:
        """Do what is left to do, or as much as the limits allow, and return the summary."""
        stop_file = StopFile(self.folder, self.comm)
        require_transposes(self.comm)
        with failing_together(self.comm), locked(self.folder, self.comm), watching(self.comm, self.folder):
            with self.timing_io():
                held = survey(
                    self.folder, self.comm, self._request, self._is_complete, force=self.options.force
                )
            if held.result is not None and held.finished:
                self.say(f"{self.folder} holds the finished run; --force would repeat it")
                self.warn(*held.result.summary.get("notes", []))
                self._remove(*held.stale, *self._drafts())
                return self._derive_files(held.result.summary)
            with closing(self._begin(held)) as driver:
                reason = self._iterate(driver, stop.watching(stop_file))
                on_root(self.comm, stop_file.remove)  # no one else works in this folder
                solved = driver.summary()
                if reason or not solved["converged"]:
                    self.save(driver)
                if reason:
                    return self._unstored(solved, reason)
                if held.result and held.result.summary.get("converged") and not solved["converged"]:
                    solved["notes"] = [
                        *solved["notes"],
                        f"{RESULT_NAME} still holds the earlier, converged result",
                    ]
                    self.warn(*solved["notes"])
                    return self._unstored(solved, None)
                summary = self._finish(driver, solved, held)
            return self._derive_files(summary)

    def say(self, message: str) -> None:
        if self.comm.rank == 0:
            log.info("%s", message)

    def warn(self, *notes: str) -> None:
        """Warn of each note once."""
        for note in notes:
            if note not in self._said and self.comm.rank == 0:
                self._said.add(note)
                log.warning("%s", note)

    @contextmanager
    def timing_io(self) -> Iterator[None]:
        began = time.monotonic()
        try:
            yield
        finally:
            self._io_seconds += time.monotonic() - began

    def _is_complete(self, result: StoredResult) -> bool:
        return self._calculation.is_complete(result, self.case)

    def _begin(self, held: FolderContents) -> Driver:
        driver = self._calculation.driver(self, held)
        # Only now that the input has passed every check is anything removed.
        self._remove(*held.stale, *self._drafts())
        if self.options.force and not held.saved:
            self._remove(*self._matching(*self._calculation.own_files))
            if on_root(self.comm, (self.folder / RESULT_NAME).exists):
                self.save(driver)  # that result may be what the driver started from
        if self.options.force:
            self._remove(*self._matching(RESULT_NAME, SUMMARY_NAME, PICTURE_NAME))
        if held.record:
            self._resumed_from = driver.iterations
            self._io_seconds += held.record["io_seconds"]
            self.say(f"resuming from iteration {driver.iterations}")
        self.warn(*driver.notes)
        return driver

    def _iterate(self, driver: Driver, stop: StopCondition) -> str | None:
        """Step to the end, or return why it stops short of that."""
        options, first, saved_at = self.options, driver.iterations, time.monotonic()
        durations: deque[float] = deque(maxlen=20)
        while not driver.finished:
            if options.max_iterations is not None and driver.iterations - first >= options.max_iterations:
                return ITERATION_LIMIT
            # There must be time for a slow iteration and a checkpoint, which at a guess takes as long.
            slowest = max(durations, default=0.0)
            reason = stop.reason(2 * (slowest + (self._save_seconds or slowest)), look=self.comm.rank == 0)
            if not durations and reason in (TIME_LIMIT, JOB_END):
                reason = None  # however short its time, a job that is repeated gets to the end
            due = bool(durations) and time.monotonic() - saved_at >= self._interval()
            code, due = self.comm.max([REASONS.index(reason) + 1 if reason else 0, due])
            if code:
                return REASONS[int(code) - 1]
            if due:
                try:
                    self.save(driver)
                except StorageError as error:
                    self.warn(str(error.replace(remedy="going on, and trying again later")))
                saved_at = time.monotonic()
            began = time.monotonic()
            step = driver.step()
            durations.append(time.monotonic() - began)
            self.warn(*driver.notes)
            if options.progress and self.comm.rank == 0:
                options.progress(step)
        return None

    def _interval(self) -> float:
        chosen = self.options.checkpoint_every
        return max(DEFAULT_INTERVAL, WORK_PER_WRITE * self._save_seconds) if chosen is None else chosen

    def save(self, driver: Driver) -> None:
        """Write a checkpoint. A driver may ask for one between its stages, to secure what was dear."""
        before = self._io_seconds
        progress = {"forced": self.options.force, "iteration": driver.iterations, "io_seconds": before}
        with self.timing_io():
            snapshot = driver.snapshot()
            record = self._request.record() | progress
            write_checkpoint(self.folder, self.comm, record, snapshot.state, snapshot.rows)
        self._save_seconds = self._io_seconds - before
        self.say(f"checkpoint at iteration {driver.iterations} ({self._save_seconds:.2f} s)")

    def _finish(self, driver: Driver, solved: Summary, held: FolderContents) -> Summary:
        """Put the result in place. The checkpoints go after it, unless more iterations could use them."""
        self.warn(*solved["notes"])
        result, record, began = self.folder / RESULT_NAME, self._request.record(), time.monotonic()
        kept = self._calculation.keeps_as(held.result, self.case) if held.result else None

        def summarise() -> Summary:
            return self._summarise(solved, None, writing=time.monotonic() - began)

        def replace(draft: Path) -> None:
            discard(self.folder / SUMMARY_NAME, self.folder / PICTURE_NAME)
            with reporting(result):
                publish(draft, result, keep=self.folder / kept if kept else None)

        with drafting(result, self.comm) as draft:
            solution = self._calculation.solution(driver)
            if isinstance(solution, Path):
                summary = on_root(self.comm, lambda: copy_result(solution, draft, summarise(), record))
            else:
                summary = write_result(draft, self.comm, solution, record["case"], summarise, record)
            on_root(self.comm, lambda: replace(draft))
        if kept:
            self.say(f"the earlier result is kept as {kept}")
        if solved["converged"]:
            self._remove(self.folder / PREVIOUS, self.folder / NEWEST)
        return summary

    def _unstored(self, solved: Summary, stopped: str | None) -> Summary:
        return self.comm.broadcast(plain(self._summarise(solved, stopped)))

    def _summarise(self, solved: Summary, stopped: str | None, writing: float = 0.0) -> Summary:
        summary = {"name": self.case.name, **solved, "resumed_from": self._resumed_from, "stopped": stopped}
        summary["converged"] = bool(solved["converged"]) and not stopped
        summary["timings"] = {**solved.get("timings", {}), "io": self._io_seconds + writing}
        return summary | ({"structures": self._request.checksums} if self._request.checksums else {})

    def _derive_files(self, summary: Summary) -> Summary:
        """Write whichever of the summary and the picture is missing, as after a kill just before them."""

        def derive() -> None:
            text, present = as_json(summary), None
            with suppress(OSError, ValueError):
                present = (self.folder / SUMMARY_NAME).read_text()
            if present != text:
                write_text(self.folder / SUMMARY_NAME, text)
            if self.options.draw and not (self.folder / PICTURE_NAME).exists():
                self.options.draw(self.folder / RESULT_NAME, self.folder / PICTURE_NAME)

        on_root(self.comm, derive)
        return summary

    def _drafts(self) -> list[Path]:
        """What killed writes have left, also in the calculation's own subfolders."""
        places = {Path(pattern).parent for pattern in ("", *self._calculation.own_files)}
        return self._matching(*(str(place / f"{DRAFT_PREFIX}*") for place in places))

    def _matching(self, *patterns: str) -> list[Path]:
        return [path for each in patterns for path in self.folder.glob(each)] if self.comm.rank == 0 else []

    def _remove(self, *paths: Path) -> None:
        on_root(self.comm, lambda: discard(*paths))
