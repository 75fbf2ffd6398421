"""A temporary folder and a child process, neither of which outlives this program, however it ends.

A small shell waits for this program's end of a pipe to close, and then clears both away. If that shell is
killed too, the next scratch folder that is made on the machine takes the abandoned one away.
"""

import errno
import fcntl
import os
import re
import shutil
import signal
import socket
import subprocess
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from qpmpi.atoms.engine import EngineError

# Locks need not reach from one machine to another, so each machine clears only its own folders.
_PREFIX = f"qpmpi-lammps-{re.sub(r'[^A-Za-z0-9]', '', socket.gethostname())[:20]}-"
_HEADROOM = 1 << 20  # bytes, for the files of MPI and OpenKIM
_OWNER = "owner.lock"
_CLEANER = """
trap '' HUP INT TERM USR1 USR2
while read -r line; do group=$line; done
[ -n "$group" ] && kill -s KILL -- "-$group"
rm -rf -- "$1" || { sleep 1; rm -rf -- "$1"; }
"""


class Scratch:
    """It raises EngineError if the temporary folder cannot be written to."""

    def __init__(self) -> None:
        with _explained(), ExitStack() as stack:
            self.folder = Path(tempfile.mkdtemp(prefix=_PREFIX)).absolute()
            stack.callback(shutil.rmtree, self.folder, ignore_errors=True)
            owner = stack.enter_context((self.folder / "draft").open("wb"))
            with suppress(OSError):  # some file systems have no locks
                fcntl.flock(owner, fcntl.LOCK_EX)
                (self.folder / "draft").rename(self.folder / _OWNER)
            self._cleaner = stack.enter_context(_started_cleaner(self.folder))
            self.close = weakref.finalize(self, _close, stack.pop_all(), os.getpid())
        _remove_abandoned(self.folder.parent)

    def write(self, name: str, content: bytes) -> None:
        with _explained():
            (self.folder / name).write_bytes(content)

    def read(self, name: str) -> bytes:
        """A file is read once, so that it is never taken for a later one. A missing one is empty."""
        try:
            content = (self.folder / name).read_bytes()
            (self.folder / name).unlink()
        except OSError:
            return b""
        return content

    def check_space(self, size: int) -> None:
        """A child need not say that it could not write its files, so this tries one of their size."""
        self.write("space", bytes(size + _HEADROOM))
        (self.folder / "space").unlink()

    def watch(self, group: int | None) -> None:
        """Name the group of processes that is to end with this program."""
        assert self._cleaner.stdin
        with suppress(BrokenPipeError):
            self._cleaner.stdin.write(f"{group or ''}\n".encode())


def kill_group(group: int) -> None:
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(group, signal.SIGKILL)


@contextmanager
def _started_cleaner(folder: Path) -> Iterator["subprocess.Popen[bytes]"]:
    with subprocess.Popen(
        ["/bin/sh", "-c", _CLEANER, "qpmpi-cleaner", folder],
        env={"PATH": os.environ.get("PATH", "") + os.pathsep + os.defpath},
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    ) as cleaner:
        yield cleaner
        # A fork of this program may hold the pipe open, so the shell cannot be waited for.
        cleaner.kill()


def _close(stack: ExitStack, owner: int) -> None:
    if os.getpid() == owner:  # a fork must leave its parent's folder alone
        stack.close()


def _remove_abandoned(parent: Path) -> None:
    for lock in parent.glob(f"{_PREFIX}*/{_OWNER}"):
        with suppress(OSError), lock.open("r+b") as stream:
            if os.fstat(stream.fileno()).st_uid == os.getuid():
                fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
                shutil.rmtree(lock.parent)


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        fault = "is full" if is_full else f"cannot take LAMMPS's files ({error.strerror})"
        place = tempfile.tempdir or os.environ.get("TMPDIR", "/tmp")
        raise EngineError(
            f"the temporary folder {place} {fault}", "make room there, or set TMPDIR to another folder"
        ) from None
