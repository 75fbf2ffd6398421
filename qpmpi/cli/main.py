"""The entry point: choose a command, run it, and turn what goes wrong into a message and an exit code."""

import argparse
import io
import os
import re
import sys
import time
import traceback
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout
from importlib import import_module

from qpmpi import __version__
from qpmpi.cli import COMMANDS
from qpmpi.cli.common import BAD_INPUT, FAILED
from qpmpi.errors import InputError, StorageError
from qpmpi.parallel import launch, signals
from qpmpi.parallel.abort import failing_together

_INTERRUPTED, _PIPE_CLOSED = 130, 141  # as a shell reports SIGINT and SIGPIPE


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="qpmpi", description="Quasiperiodic interfaces between crystals, over the whole infinite plane."
    )
    parser.add_argument("--version", action="version", version=f"qpmpi {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in COMMANDS:
        module = import_module(f"qpmpi.cli.{name}")
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        # Before Python 3.14, argparse takes -1e6 for a flag.
        command._negative_number_matcher = re.compile(r"-\.?\d")
        module.add_arguments(command)
        command.add_argument("--json", action="store_true", help="print one JSON value and nothing else")
        command.set_defaults(module=module)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    started = time.monotonic()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name need not fit the terminal's encoding
    launch.default_to_one_thread()
    rank = launch.launched()[0]
    try:
        arguments = _parse(argv, silent=rank > 0)
    except SystemExit as leaving:
        return _leave_unjoined(rank, int(leaving.code or 0))
    arguments.started, arguments.launch_error = started, None
    if not getattr(arguments.module, "PARALLEL", False):
        return 0 if rank else _execute(arguments)

    signals.catch()  # before the heavy imports: a signal that finds no handler kills
    try:
        arguments.comm = launch.world()
    except InputError as error:
        if rank or not getattr(arguments.module, "SURVIVES_LAUNCH", False):
            return _leave_unjoined(rank, _complain(error, silent=rank > 0))
        from qpmpi.parallel.communicator import Communicator

        arguments.comm, arguments.launch_error = Communicator(), error
    code = _execute(arguments)
    # The launcher kills all ranks when one exits with an error, so rank 0 must have had its say by then.
    return int(arguments.comm.broadcast(code))


def _parse(argv: Sequence[str] | None, *, silent: bool) -> argparse.Namespace:
    if not silent:
        return build_parser().parse_args(argv)
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        return build_parser().parse_args(argv)


def _execute(arguments: argparse.Namespace) -> int:
    comm = getattr(arguments, "comm", None)
    try:
        if comm is None:
            return int(arguments.module.execute(arguments))
        with failing_together(comm):
            return int(arguments.module.execute(arguments))
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python complains as it exits
        return _PIPE_CLOSED
    except Exception as error:
        return _complain(error, silent=comm is not None and comm.rank > 0)


def _complain(error: Exception, *, silent: bool) -> int:
    if isinstance(error, InputError | StorageError):
        text = f"qpmpi: error: {error}"
    elif isinstance(error, MemoryError):
        text = "qpmpi: error: out of memory; use more nodes or a coarser grid (`qpmpi plan` gives the size)"
    else:
        text = "".join(traceback.format_exception(error)).rstrip()
    if not silent:
        print(text, file=sys.stderr, flush=True)
    return BAD_INPUT if isinstance(error, InputError) else FAILED


def _leave_unjoined(rank: int, code: int) -> int:
    """Without MPI there is no barrier, so the other ranks give rank 0 a moment to print before they fail."""
    if rank and code:
        time.sleep(3)
    return code
