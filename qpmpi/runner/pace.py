"""When a job stops, and when it writes a checkpoint."""

import time
from collections import deque

from qpmpi.parallel.communicator import Communicator
from qpmpi.parallel.limits import JOB_END, REASONS, TIME_LIMIT, StopCondition
from qpmpi.runner.tasks import Stopped

DEFAULT_INTERVAL = 120.0  # seconds between checkpoints, ...
WORK_PER_WRITE = 100  # ... or this many times what the last one took, if that is longer
ITERATION_LIMIT = "iteration limit"

_REASONS = (None, *REASONS, ITERATION_LIMIT)
_GRACE = 10.0  # seconds that an invocation's first piece of work may take, however short its time


class Pace:
    """One rank's clock for one invocation."""

    def __init__(self, stop: StopCondition, interval: float | None, max_iterations: int | None) -> None:
        self._stop, self._interval, self.max_iterations = stop, interval, max_iterations
        self._durations: deque[float] = deque(maxlen=20)
        self._iterations, self._save_seconds = 0, 0.0
        self._saved_at = self._resumed_at = time.monotonic()

    def decide(self, comm: Communicator) -> tuple[str | None, bool]:
        """Why a group must stop before its next iteration, and whether a checkpoint is due. Collective."""
        now = time.monotonic()
        # There must be time for a slow iteration and a checkpoint, which at a guess takes as long.
        slowest = max([*self._durations, now - self._resumed_at]) if self._iterations else 0.0
        reason = self._stop.reason(2 * (slowest + (self._save_seconds or slowest)), look=comm.rank == 0)
        if not self._iterations and reason in (TIME_LIMIT, JOB_END):
            reason = None  # however short its time, a job that is repeated gets to the end
        if self.max_iterations is not None and self._iterations >= self.max_iterations:
            reason = ITERATION_LIMIT
        usual = max(DEFAULT_INTERVAL, WORK_PER_WRITE * self._save_seconds)
        due = self._iterations and now - self._saved_at >= (
            usual if self._interval is None else self._interval
        )
        code, due = comm.max([_REASONS.index(reason), due])
        self._resumed_at = now
        return _REASONS[int(code)], bool(due)

    def interrupt(self) -> None:
        """Raise `Stopped` if work that has no iterations, and may have stalled, must be given up."""
        reason = self._stop.reason()
        is_spared = not self._iterations and time.monotonic() - self._resumed_at < _GRACE
        if reason and not (is_spared and reason in (TIME_LIMIT, JOB_END)):
            raise Stopped(reason)

    def count_iteration(self) -> None:
        now = time.monotonic()
        self._durations.append(now - self._resumed_at)
        self._iterations, self._resumed_at = self._iterations + 1, now

    def count_checkpoint(self, seconds: float) -> None:
        self._save_seconds, self._saved_at = seconds, time.monotonic()
        self._resumed_at = self._saved_at
