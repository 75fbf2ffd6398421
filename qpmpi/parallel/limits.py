"""When to stop early: on a signal, at the user's time limit, or before the SLURM job ends."""

import functools
import math
import os
import subprocess
import time
from typing import TYPE_CHECKING

from qpmpi.parallel import signals

if TYPE_CHECKING:
    from qpmpi.parallel.communicator import Communicator

TIME_LIMIT, JOB_END = "time limit", "end of the SLURM job"
REASONS = (TIME_LIMIT, JOB_END, *(number.name for number in signals.STOPPING))


class StopCondition:
    """Counts ``max_time`` seconds from now. Making it is collective, so that only one rank asks SLURM."""

    def __init__(self, max_time: float | None = None, comm: "Communicator | None" = None) -> None:
        now = time.monotonic()
        # A span of time is passed on rather than a moment, since the clocks of two nodes need not agree.
        left = _job_deadline() - now if comm is None or comm.rank == 0 else math.inf
        self._job_end = now + (left if comm is None else comm.broadcast(left))
        self._limit = now + (math.inf if max_time is None else max_time)

    def remaining(self) -> float | None:
        """What is left of ``max_time``."""
        return None if self._limit == math.inf else max(0.0, self._limit - time.monotonic())

    def reason(self, ahead: float = 0.0) -> str | None:
        """Why this rank would not begin work that takes ``ahead`` seconds: one of `REASONS`, or None."""
        if caught := signals.received():
            return caught.name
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
