"""How long a job would take if each rank had a core to itself, measured on a machine that has few.

Each rank notes its own processor time between one collective call and the next. Played back, a collective
call ends when its last rank arrives. That counts imbalance and repeated work, but takes the network and
the disk to be free, so the bytes that a rank sends go with it.

As a program it takes a case and a command, and prints the `seconds` of the critical path, the most `bytes`
and `memory` of a rank, and a `digest` of the answer.
"""

import hashlib
import json
import logging
import sys
import tempfile
import time
from collections.abc import Callable
from itertools import chain
from typing import Any

from _measuring import resident
from mpi4py import MPI

import qpmpi
from qpmpi.parallel import communicator, watchdog
from qpmpi.storage.reading import read_result

Event = tuple[float, tuple[int, ...]]  # seconds of work, and the ranks that then meet

COLLECTIVES = (
    *("Allgather", "Allreduce", "Alltoall", "Alltoallv", "Alltoallw", "Barrier", "Ibarrier"),
    *("allgather", "allreduce", "bcast", "gather", "Split", "Dup"),
)
# It loads what a run needs, and gives the memory of a trivial run. No measured case can reuse its bulk.
TRIVIAL = {"model": {"alpha": -0.001}, "interface": {"twist": 30, "half_width": 1}, "grid": {"accuracy": 0.5}}


class Clock:
    """This rank's processor time, but for its waits."""

    def __init__(self) -> None:
        self.events: list[Event] = []
        self.sent = 0
        self._work, self._since = 0.0, time.thread_time()

    def stop(self) -> None:
        self._work += time.thread_time() - self._since

    def go_on(self) -> None:
        self._since = time.thread_time()

    def meet(self, ranks: tuple[int, ...]) -> None:
        self.events.append((self._work, ranks))
        self._work = 0.0


clock = Clock()


class Clocked(MPI.Intracomm):
    """Tells the clock of its collective calls."""

    members: tuple[int, ...] = ()


def _clocked(name: str) -> Callable[..., Any]:
    def call(self: Clocked, *arguments: Any, **options: Any) -> Any:
        with watchdog.waiting:
            self.members = self.members or tuple(self.group.Translate_ranks(None, MPI.COMM_WORLD.group))
            clock.meet(self.members)
            result = getattr(MPI.Intracomm, name)(self, *arguments, **options)
        return Clocked(result) if isinstance(result, MPI.Intracomm) else result

    return call


def _instrument() -> None:
    for name in COLLECTIVES:
        setattr(Clocked, name, _clocked(name))
    waits: Any = type(watchdog.waiting)
    wrapper: Any = communicator.Communicator
    enter, leave, counting = waits.__enter__, waits.__exit__, wrapper.counting

    def on_entry(self: Any) -> None:
        if not self.depth:
            clock.stop()
        enter(self)

    def on_exit(self: Any, *details: object) -> None:
        leave(self, *details)
        if not self.depth:
            clock.go_on()

    def counted(self: Any, **traffic: int) -> Any:
        clock.sent += traffic.get("sent", 0)
        return counting(self, **traffic)

    waits.__enter__, waits.__exit__, wrapper.counting = on_entry, on_exit, counted


def critical_path(events: list[list[Event]]) -> float:
    """From each rank's events, the last of which is a meeting of them all."""
    times, places = [0.0] * len(events), [0] * len(events)
    while waiting := {own[at][1] for own, at in zip(events, places, strict=True) if at < len(own)}:
        ranks = next(each for each in waiting if all(events[r][places[r]][1] == each for r in each))
        end = max(times[rank] + events[rank][places[rank]][0] for rank in ranks)
        for rank in ranks:
            times[rank], places[rank] = end, places[rank] + 1
    return max(times)


def _digest(folder: str) -> str:
    """Of the modes and their coefficients, and of each iteration's energy and residual."""
    result, digest = read_result(folder), hashlib.sha256()
    history = result.history()
    for block in chain(result.blocks(), [[history[name] for name in ("stage", "excess_energy", "residual")]]):
        for array in block:
            digest.update(array.tobytes())
    return digest.hexdigest()[:12]


def _measure(case: dict[str, Any], command: str) -> None:
    global clock
    logging.disable()
    _instrument()
    world, comm = MPI.COMM_WORLD, Clocked(MPI.COMM_WORLD)
    with tempfile.TemporaryDirectory() as own:
        folder = world.bcast(own)
        qpmpi.run(TRIVIAL, f"{folder}/trivial", comm=comm, picture=False)
        function, trivial, clock = getattr(qpmpi, command), resident("VmHWM"), Clock()
        summary = function(case, f"{folder}/case", comm=comm, picture=False)
        comm.Barrier()
        reports = world.gather((clock.events, clock.sent, resident("VmHWM") - trivial))
        if reports:
            events, sent, memory = zip(*reports, strict=True)
            figures = {"seconds": critical_path(list(events)), "bytes": max(sent), "memory": max(memory)}
            figures |= {"work": sum(seconds for own in events for seconds, _ in own), "calls": len(events[0])}
            figures |= {name: summary.get(name) for name in ("modes", "iterations", "excess_energy")}
            figures["grid"] = read_result(f"{folder}/case").grid
            print(json.dumps(figures | {"digest": _digest(f"{folder}/case")}))


if __name__ == "__main__":
    _measure(*json.loads(sys.argv[1]))
