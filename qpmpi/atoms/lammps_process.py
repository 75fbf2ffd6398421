"""LAMMPS as a child process that takes its commands through a pipe.

It runs in a scratch folder, where every file has a name that this package chose. So no path from a case is
ever part of its input.
"""

import os
import select
import signal
import subprocess
import time
from collections.abc import Iterable
from contextlib import suppress

from qpmpi.atoms.engine import EngineError, Interrupt
from qpmpi.atoms.installation import PROGRAM_VARIABLE, child_environment
from qpmpi.atoms.scratch import Scratch, kill_group

_FINISHED = b"qpmpi-finished"
# LAMMPS's screen is buffered, but a file that it prints to is closed at once. That comes after the included
# file has been closed too, which the next request overwrites.
_REQUEST = b"include commands.in\nprint " + _FINISHED + b" append /dev/stdout screen no\n"
_POLL_SECONDS, _LEAVING_SECONDS = 0.1, 1.0
_KEPT_BYTES = 1 << 16  # of what it last said
_CRASHES = (signal.SIGSEGV, signal.SIGFPE, signal.SIGBUS, signal.SIGABRT, signal.SIGILL)
_SHELL_SIGNALS = 128  # what a script around LAMMPS adds to a signal's number, for its own exit code


class LammpsFailed(EngineError):
    """LAMMPS refused a command, or crashed on it."""


class LammpsKilled(EngineError):
    """Something else ended LAMMPS, so the same commands may well succeed in another."""


class LammpsProcess:
    """After any exception the process is gone."""

    def __init__(self, program: str, scratch: Scratch, interrupt: Interrupt) -> None:
        self._scratch, self._interrupt = scratch, interrupt
        try:
            self._child = subprocess.Popen(
                [program, "-log", "none", "-echo", "none", "-nocite"],
                cwd=scratch.folder,
                # The files that MPI and OpenKIM make for themselves go with the scratch folder.
                env=child_environment() | {"TMPDIR": str(scratch.folder)},
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                start_new_session=True,  # a signal that asks this program to stop must not end its engine
            )
        except OSError as error:
            raise EngineError(
                f"{program} cannot be started ({error.strerror})",
                f"set {PROGRAM_VARIABLE} to a LAMMPS that runs on this machine",
            ) from None
        assert self._child.stdin and self._child.stdout
        self._input, self._output = self._child.stdin, self._child.stdout
        self._poll = select.poll()
        self._poll.register(self._output, select.POLLIN)
        scratch.watch(self._child.pid)

    def send(self, commands: Iterable[str]) -> None:
        """Return once LAMMPS has done them all."""
        try:
            self._scratch.write("commands.in", "\n".join([*commands, ""]).encode())
            with suppress(BrokenPipeError):
                self._input.write(_REQUEST)
            said = self._listen()
        except BaseException:
            self.kill()
            raise
        if said is not None:
            self.end()
            raise _failure(said.decode(errors="replace"), self._child.returncode)

    def end(self) -> None:
        """At the end of its input LAMMPS tidies up and leaves. It is given a moment for that."""
        if self._child.returncode is not None:
            return
        try:
            self._input.close()
            deadline = time.monotonic() + _LEAVING_SECONDS
            while time.monotonic() < deadline and self._heard() != b"":
                pass
        finally:
            self.kill()

    def kill(self) -> None:
        if self._child.returncode is None:
            kill_group(self._child.pid)
            self._scratch.watch(None)
            self._child.wait()
            self._input.close()
            self._output.close()

    def _listen(self) -> bytes | None:
        """None once the commands are done, or else LAMMPS's last words."""
        said = b"\n"
        while True:
            self._interrupt()
            heard = self._heard()
            if heard == b"":
                return said
            said = (said + (heard or b""))[-_KEPT_BYTES:]
            if _FINISHED + b"\n" in said:
                return None
            # A script around LAMMPS may outlive it, and hold the pipe open.
            if b"\n" in said.partition(b"\nERROR")[2]:
                return said

    def _heard(self) -> bytes | None:
        """None if LAMMPS has said nothing for a moment, and empty once its output is closed."""
        if self._poll.poll(1000 * _POLL_SECONDS):
            return os.read(self._output.fileno(), _KEPT_BYTES)
        return None


def _failure(said: str, code: int) -> EngineError:
    lines = [line.strip() for line in said.splitlines() if line.strip(" -*")]
    if errors := [line for line in lines if line.startswith("ERROR")]:
        return LammpsFailed(f"LAMMPS said: {errors[0][:400]}")
    last_words = " ".join(lines[-3:])[:400]
    number = -code if code < 0 else code - _SHELL_SIGNALS
    if number in _CRASHES:
        return LammpsFailed(f"LAMMPS crashed with {signal.Signals(number).name}: {last_words}")
    if number > 0:
        return LammpsKilled(f"LAMMPS was ended by signal {number}")
    return LammpsKilled(f"LAMMPS ended with exit code {code}: {last_words}")
