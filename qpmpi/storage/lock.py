"""One writer to a folder. The kernel's lock ends with its process, so a dead run never blocks another.

Some cluster file systems have no locks, or only locks within each node. So the holder also names itself in
the file, and counts there while it lives: a count that stands still was left by a dead run.
"""

import errno
import fcntl
import itertools
import os
import re
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from qpmpi.errors import InputError
from qpmpi.parallel.communicator import Communicator
from qpmpi.storage.files import discard

LOCK_NAME = ".lock"
BEAT = 2.0  # seconds between counts
_SILENT_BEATS = 4
_RECORD_BYTES = 320


class FolderBusy(InputError):
    """A live run is writing to the folder."""


@contextmanager
def locked(folder: Path, comm: Communicator | None = None, *, patience: float = 3.0) -> Iterator[None]:
    """Make ``folder`` and hold it, on rank 0 for all. If it is new and stays empty, it is removed again.

    The ranks of a killed launcher live on for a moment, so a held lock is tried for ``patience`` seconds.
    """
    comm = comm or Communicator()
    with ExitStack() as stack:
        with comm.together():
            if comm.rank == 0:
                try:
                    _hold(stack, folder, patience)
                except OSError as error:
                    in_the_way = error.errno in (errno.EEXIST, errno.ENOTDIR)
                    cause = "a file is in its place" if in_the_way else error.strerror
                    raise InputError(
                        f"the output folder cannot be written ({cause})",
                        "mend that, or choose another folder with -o",
                        key=folder,
                    ) from None
        yield


def _hold(stack: ExitStack, folder: Path, patience: float) -> None:
    if not folder.is_dir():
        folder.mkdir(parents=True, exist_ok=True)
        stack.callback(_remove_if_empty, folder)
    path = folder / LOCK_NAME
    with suppress(FileNotFoundError), path.open("rb") as stream:
        if not re.fullmatch(rb"(\S+ \d+ \d+)?[ \0]*", stream.read(2 * _RECORD_BYTES)):
            raise InputError("is not qpmpi's", "move it away, or choose another folder with -o", key=path)
    limit = time.monotonic() + patience
    while (descriptor := _take(path, limit)) is None:
        if time.monotonic() >= limit:
            raise _busy(path)
    stack.callback(os.close, descriptor)
    stack.callback(discard, path)
    released = threading.Event()

    def keep_counting() -> None:
        for count in itertools.count(1):
            if released.wait(BEAT):
                return
            with suppress(OSError):
                _count(descriptor, count)

    counter = threading.Thread(target=keep_counting, daemon=True)
    counter.start()
    stack.callback(counter.join)
    stack.callback(released.set)


def _take(path: Path, limit: float) -> int | None:
    """The open file, with this process's name in it. None if the record shows that another has the folder."""
    descriptor, enforced, is_first = _acquire(path, limit)
    with ExitStack() as unless_taken:
        unless_taken.callback(os.close, descriptor)
        record, host = _record(path), socket.gethostname()
        is_sure = (enforced and record[0] == host) if record else is_first
        if not is_sure and _is_counting(path, record):
            return None
        _count(descriptor, 0)
        if not is_sure:  # two nodes may take over at once, and the one that writes last has it
            time.sleep(BEAT / 4)
            if _record(path)[:2] != [host, str(os.getpid())]:
                return None
        unless_taken.pop_all()
    return descriptor


def _create(path: Path) -> bool:
    """Whether this process made the file. Only one can, on every network file system."""
    try:
        path.touch(exist_ok=False)
    except FileExistsError:
        return False
    return True


def _acquire(path: Path, limit: float) -> tuple[int, bool, bool]:
    """The open file, whether the file system has locked it, and whether it is new."""
    while True:
        is_first = _create(path)
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            # The last holder removes the file, and may have done so since it was opened here.
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                return descriptor, True, is_first
        except (BlockingIOError, FileNotFoundError):
            pass
        except OSError:
            return descriptor, False, is_first
        os.close(descriptor)
        if time.monotonic() >= limit:
            raise _busy(path)
        time.sleep(0.05)


def _count(descriptor: int, count: int) -> None:
    os.pwrite(descriptor, f"{socket.gethostname()} {os.getpid()} {count}".encode().ljust(_RECORD_BYTES), 0)
    with suppress(OSError):
        os.fsync(descriptor)  # or other nodes would not see it


def _record(path: Path) -> list[str]:
    """The holder's host, process and count; empty if there is none. Opening anew gets past NFS's cache."""
    with suppress(OSError), path.open("rb") as stream:
        words = stream.read(_RECORD_BYTES).decode(errors="replace").split()
        return words if len(words) == 3 else []
    return []


def _is_counting(path: Path, record: list[str]) -> bool:
    """A file with no record yet was made a moment ago, or by a run that died in that moment."""
    for _ in range(10 * _SILENT_BEATS if record else 5):
        time.sleep(BEAT / 10)
        if _record(path) != record:
            return True
    return False


def _busy(path: Path) -> FolderBusy:
    record = _record(path)
    holder = f" (process {record[1]} on {record[0]})" if record else ""
    return FolderBusy(
        f"another run{holder} is writing to this folder",
        "wait for it, stop it, or choose another folder with -o",
        key=path.parent,
    )


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
