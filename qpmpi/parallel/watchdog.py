"""Ends ranks that wait for each other in vain, as they do when a link or a node fails without a word.

A long wait proves nothing, since another rank may be computing. So ranks that get on with their work touch a
file in the output folder now and then, and a rank gives up only if it waits and that file stays as it is.
A thread does this, and never calls MPI. It counts its rounds, not the time, so a job may be suspended.
"""

import math
import os
import signal
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from qpmpi.errors import InputError
from qpmpi.parallel import processes

if TYPE_CHECKING:
    from qpmpi.parallel.communicator import Communicator

VARIABLE, DEFAULT_PATIENCE = "QPMPI_STALL_SECONDS", 300.0
SIGN_NAME = ".qpmpi-working"
_ROUNDS = 6  # in one patience
_RUN_AGAIN = 75


class _Waits:
    """``with waiting:`` encloses whatever may wait for another rank."""

    depth = begun = 0

    def __enter__(self) -> None:
        self.depth += 1
        self.begun += 1

    def __exit__(self, *_: object) -> None:
        self.depth -= 1


waiting = _Waits()
# The blocks of `watching` that the main thread is in: each one's file, and the rounds that it allows
_watched: list[tuple[Path | None, int]] = []


@contextmanager
def watching(comm: "Communicator", folder: Path | None, *, leniency: int = 1) -> Iterator[None]:
    """Watch over the waits of a block, in which the ranks work in ``folder``. The innermost block counts.

    Without a folder no rank can show that it works, so no wait may last longer than ``leniency`` times the
    patience.
    """
    if comm.size == 1 or not (patience := _patience()):
        yield
        return
    sign = folder and folder / SIGN_NAME
    with ExitStack() as stack:
        if sign:
            stack.callback(_remove, sign)
        _watched.append((sign, leniency * _ROUNDS))
        stack.callback(_watched.pop)
        if len(_watched) == 1:
            ended, postpone = threading.Event(), stack.enter_context(_last_resort(patience))
            thread = threading.Thread(target=_watch, args=(patience / _ROUNDS, ended, postpone), daemon=True)
            thread.start()
            stack.callback(thread.join)
            stack.callback(ended.set)
        yield


def stamp(path: Path) -> tuple[int, int] | None:
    """What changes when a file is made or touched, on any host."""
    try:
        # NFS answers from its cache, unless the folder and the file are opened.
        with suppress(OSError):
            os.close(os.open(path.parent, os.O_RDONLY | os.O_DIRECTORY))
        with suppress(OSError):
            os.close(os.open(path, os.O_RDONLY | os.O_NONBLOCK))
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns


def _watch(pause: float, ended: threading.Event, postpone: Callable[[], object]) -> None:
    idle, begun = 0, -1
    seen: dict[Path, tuple[int, int] | None] = {}
    while not ended.wait(pause):
        postpone()
        blocks = list(_watched)
        before, seen = seen, {sign: stamp(sign) for sign, _ in blocks if sign}
        sign, allowed = blocks[-1]
        if not waiting.depth or waiting.begun != begun:
            idle, begun = 0, waiting.begun
            for path in seen:
                if seen[path] == before.get(path):  # or another rank has done it
                    with suppress(OSError):
                        path.touch()
                    seen[path] = stamp(path)
        elif sign and seen[sign] != before.get(sign):
            idle = 0
        elif (idle := idle + 1) >= allowed:
            _give_up(idle * pause)


def _remove(sign: Path) -> None:
    with suppress(OSError):
        sign.unlink()


@contextmanager
def _last_resort(patience: float) -> Iterator[Callable[[], object]]:
    """Some of HDF5's calls wait with Python's lock held, which stops the thread as well. MPI spins while it
    waits, so a timer of processor time then ends the rank by SIGPROF, unless a profiler uses that."""
    if signal.getsignal(signal.SIGPROF) != signal.SIG_DFL or any(signal.getitimer(signal.ITIMER_PROF)):
        yield lambda: None
        return

    def postpone() -> None:
        threads = 2
        with suppress(OSError):  # the timer counts the time of them all
            threads = len(os.listdir("/proc/self/task"))
        signal.setitimer(signal.ITIMER_PROF, patience * threads)

    postpone()
    try:
        yield postpone
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def _give_up(seconds: float) -> None:
    message = (
        f"qpmpi: error on {socket.gethostname()}: no rank has worked or answered for {seconds:.0f} s, so "
        "a link or a node has probably failed; the same command goes on from the last checkpoint "
        f"({VARIABLE} sets this time)\n"
    )
    with suppress(OSError):
        os.write(2, message.encode())
    processes.tell_script("STALLED")
    processes.end_own_mpirun()
    os._exit(_RUN_AGAIN)


def _patience() -> float:
    text = os.environ.get(VARIABLE, "").strip()
    with suppress(ValueError):
        seconds = float(text or DEFAULT_PATIENCE)
        if seconds in (0, math.inf):
            return 0
        if 1 <= seconds <= 1e6:
            return seconds
    raise InputError(
        f"{text!r} cannot be used", "give seconds from 1 to 1000000, or 0 to wait for ever", key=VARIABLE
    )
