"""When to stop early: on a signal, at a STOP file, at the user's time limit, or before the SLURM job ends."""

import copy
import functools
import math
import os
import subprocess
import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from qpmpi.parallel import signals

if TYPE_CHECKING:
    from qpmpi.parallel.communicator import Communicator

TIME_LIMIT, JOB_END, STOP_FILE = "time limit", "end of the SLURM job", "STOP file"
REASONS = (TIME_LIMIT, JOB_END, STOP_FILE, *(number.name for number in signals.STOPPING))
STOP_NAME = "STOP"
_WORK_PER_LOOK = 100  # a look at a network file system can take as long as a small iteration


class StopFile:
    """A folder's STOP file. It counts only if it is made or touched after this object. Collective to make.

    So it need not be removed for the next invocation, which would hide it from a task that has yet to look,
    and no two clocks are compared.
    """

    def __init__(self, folder: Path, comm: "Communicator") -> None:
        self.path = folder / STOP_NAME
        self._before = comm.broadcast(self._stamp() if comm.rank == 0 else None)
        self._is_new, self._next_look, self._pause = False, 0.0, 1.0

    def is_new(self) -> bool:
        if not self._is_new and (began := time.perf_counter()) >= self._next_look:
            self._is_new = self._stamp() not in (None, self._before)
            self._pause = min(self._pause, _WORK_PER_LOOK * (time.perf_counter() - began))
            self._next_look = began + self._pause
        return self._is_new

    def is_old(self) -> bool:
        """Whether it is still as an earlier invocation left it."""
        return self._before is not None and self._stamp() == self._before

    def remove(self) -> None:
        """Unless it holds something, which may be the user's own."""
        with suppress(OSError):
            if not self.path.stat().st_size:
                self.path.unlink()

    def _stamp(self) -> tuple[int, int] | None:
        try:
            status = self.path.stat()
        except OSError:
            return None
        return status.st_ino, status.st_mtime_ns


class StopCondition:
    """Counts ``max_time`` seconds from now. Making it is collective, so that only one rank asks SLURM."""

    def __init__(self, max_time: float | None = None, comm: "Communicator | None" = None) -> None:
        now = time.monotonic()
        # A span of time is passed on rather than a moment, since the clocks of two nodes need not agree.
        left = _job_deadline() - now if comm is None or comm.rank == 0 else math.inf
        self._job_end = now + (left if comm is None else comm.broadcast(left))
        self._limit = now + (math.inf if max_time is None else max_time)
        self._files: tuple[StopFile, ...] = ()

    def watching(self, file: StopFile) -> "StopCondition":
        """The same limits, and this file too."""
        wider = copy.copy(self)
        wider._files = (*self._files, file)
        return wider

    def reason(self, ahead: float = 0.0, *, look: bool = True) -> str | None:
        """Why this rank would not begin work that takes ``ahead`` seconds: one of `REASONS`, or None.

        One rank of those that decide together should ``look`` for the files.
        """
        if caught := signals.received():
            return caught.name
        if look and any(file.is_new() for file in self._files):
            return STOP_FILE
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
