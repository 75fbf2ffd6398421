"""When to stop early: on a signal, at a STOP file, at the user's time limit, or before the SLURM job ends."""

import copy
import functools
import math
import os
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from qpmpi.parallel import processes, signals
from qpmpi.parallel.watchdog import stamp

if TYPE_CHECKING:
    from qpmpi.parallel.communicator import Communicator

TIME_LIMIT, JOB_END, STOP_FILE = "time limit", "end of the SLURM job", "STOP file"
REASONS = (TIME_LIMIT, JOB_END, STOP_FILE, *(number.name for number in signals.STOPPING))
STOP_NAME = "STOP"
_WORK_PER_LOOK = 100  # a look at a network file system can take as long as a small iteration


_starts: list[float] = []


@contextmanager
def started_at(moment: float) -> Iterator[None]:
    """In this block a STOP file counts from the program's start, a moment of `time.monotonic`."""
    _starts.append(moment)
    try:
        yield
    finally:
        _starts.pop()


class _Sparing:
    """A question to the file system, which is asked now and then until the answer is yes."""

    def __init__(self, question: Callable[[], bool]) -> None:
        self._question, self._answer, self._next_look, self._pause = question, False, 0.0, 1.0

    def __call__(self) -> bool:
        if not self._answer and (began := time.perf_counter()) >= self._next_look:
            self._answer = self._question()
            self._pause = min(self._pause, _WORK_PER_LOOK * (time.perf_counter() - began))
            self._next_look = began + self._pause
        return self._answer


class StopFile:
    """A folder's STOP file. It counts only if it is made or touched in this invocation. Collective to make.

    So it need not be removed for the next invocation, which would hide it from a task that has yet to look.
    Its time is only compared with those of files beside it, since the hosts' clocks need not agree.
    """

    def __init__(self, folder: Path, comm: "Communicator") -> None:
        self.path = folder / STOP_NAME
        self._before = comm.broadcast(self._left_over() if comm.rank == 0 else None)
        self.is_new = _Sparing(lambda: stamp(self.path) not in (None, self._before))

    def is_old(self) -> bool:
        """Whether it is still as an earlier invocation left it."""
        return self._before is not None and stamp(self.path) == self._before

    def remove(self) -> None:
        """Unless it holds something, which may be the user's own."""
        with suppress(OSError):
            if not self.path.stat().st_size:
                self.path.unlink()

    def _left_over(self) -> tuple[int, int] | None:
        """The file's stamp, if it was there before the program started."""
        if (found := stamp(self.path)) and _starts:
            loading = time.monotonic() - _starts[-1]
            with suppress(OSError), tempfile.TemporaryFile(dir=self.path.parent) as probe:
                now = os.fstat(probe.fileno()).st_mtime_ns
                tick = 0.01 if now % 10**9 else 1.0  # some file systems count whole seconds
                if 0 <= (now - found[1]) / 1e9 < loading - tick:
                    return None
        return found


class StopCondition:
    """Counts ``max_time`` seconds from now. Making it is collective, so that only one rank asks SLURM."""

    def __init__(self, max_time: float | None = None, comm: "Communicator | None" = None) -> None:
        now = time.monotonic()
        # A span of time is passed on rather than a moment, since the clocks of two nodes need not agree.
        left = _job_deadline() - now if comm is None or comm.rank == 0 else math.inf
        self._job_end = now + (left if comm is None else comm.broadcast(left))
        self._limit = now + (math.inf if max_time is None else max_time)
        self._files: tuple[StopFile, ...] = ()
        name = processes.job_file() if comm is None else comm.broadcast(processes.job_file())
        self._is_warned = _Sparing(lambda: bool(name and stamp(Path(name))))

    def watching(self, file: StopFile) -> "StopCondition":
        """The same limits, and this file too."""
        wider = copy.copy(self)
        wider._files = (*self._files, file)
        return wider

    def reason(self, ahead: float = 0.0, *, look: bool = True) -> str | None:
        """Why this rank would not begin work that takes ``ahead`` seconds: one of `REASONS`, or None.

        One rank of those that decide together should ``look`` for the files.
        """
        if look and any(file.is_new() for file in self._files):
            processes.tell_script(STOP_NAME)
            return STOP_FILE
        if caught := signals.received():
            return caught.name
        if look and self._is_warned():
            return signal.SIGUSR1.name
        then = time.monotonic() + ahead
        return TIME_LIMIT if then >= self._limit else JOB_END if then >= self._job_end else None


@functools.cache
def _job_deadline() -> float:
    """On the monotonic clock. A tenth of the job, up to a minute, is left for its script to requeue it."""
    left = _job_end() - time.time()
    # An end in the past is that of a job whose limit was raised after it began.
    return time.monotonic() + left - min(60.0, left / 10) if left > 0 else math.inf


def _job_end() -> float:
    job, end = os.environ.get("SLURM_JOB_ID", ""), os.environ.get("SLURM_JOB_END_TIME", "")
    if job.isdecimal() and not end:  # older versions of SLURM do not set the variable
        try:
            listing = subprocess.run(
                ["squeue", "--noheader", f"--jobs={job}", "--format=%A %e"],
                env=os.environ | {"SLURM_TIME_FORMAT": "%s"},
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                timeout=10,
            ).stdout
        except (OSError, subprocess.TimeoutExpired):
            return math.inf
        # One task of an array shares its number with the whole array, whose tasks are then all listed.
        ends = (line.split()[-1] for line in listing.splitlines() if line.split()[:1] == [job])
        end = next(ends, "")
    return float(end) if end.isdecimal() else math.inf
