"""Where a run's time goes."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

from qpmpi.parallel.communicator import Communicator

KINDS = ("fft", "x_transform", "solves", "minimiser", "communication", "set_up")


class Timings:
    """Seconds by kind of work. Time counts for the innermost kind alone, and communication is kept apart."""

    def __init__(self, comm: Communicator) -> None:
        self._traffic = comm.traffic
        self.seconds: defaultdict[str, float] = defaultdict(float)
        self._kinds: list[str] = []
        self._clock = self._waited = 0.0

    @contextmanager
    def of(self, kind: str) -> Iterator[None]:
        self._book()
        self._kinds.append(kind)
        try:
            yield
        finally:
            self._book()
            self._kinds.pop()

    def total(self) -> float:
        self._book()
        return sum(self.seconds.values())

    def by_kind(self) -> dict[str, float]:
        return {kind: self.seconds[kind] for kind in KINDS}

    def _book(self) -> None:
        clock, waited = time.perf_counter(), self._traffic.seconds
        if self._kinds:
            self.seconds["communication"] += waited - self._waited
            self.seconds[self._kinds[-1]] += clock - self._clock - (waited - self._waited)
        self._clock, self._waited = clock, waited
