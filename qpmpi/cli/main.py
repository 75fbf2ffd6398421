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
from typing import TYPE_CHECKING

from qpmpi import __version__
from qpmpi.cli import COMMANDS
from qpmpi.cli.common import BAD_INPUT, FAILED, warn
from qpmpi.errors import InputError, StorageError
from qpmpi.parallel import launch, notices, signals, threads
from qpmpi.parallel.abort import failing_together
from qpmpi.parallel.limits import started_at
from qpmpi.parallel.watchdog import watching

if TYPE_CHECKING:
    from qpmpi.parallel.communicator import Communicator

_INTERRUPTED, _PIPE_CLOSED = 130, 141  # A shell reports SIGINT and SIGPIPE so.
_LENIENCY = 12  # Outside a job's folder, rank 0 cannot show that it is still at work.


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="qpmpi",
        description="The energy and the atoms of interfaces between crystals, periodic or not.",
        epilog="To begin, `qpmpi example iron-sigma-5` writes a case, and `qpmpi energy iron-sigma-5.toml` "
        "computes it. `qpmpi COMMAND --help` tells more.",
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
        sys.stdout.reconfigure(errors="backslashreplace")  # A name need not fit the terminal's encoding.
    threads.default_to_one_thread()
    if launch.launched()[1] == 1:
        return _alone(argv, started)
    command = notices.command_digest(sys.argv[1:] if argv is None else argv)
    try:
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            arguments, code = build_parser().parse_args(argv), 0
    except SystemExit as leaving:
        arguments, code = None, int(leaving.code or 0)
    if arguments and getattr(arguments.module, "PARALLEL", False):
        return _on_ranks(arguments, command, started)
    return _leave_to_rank_0(code) if notices.repeats_rank_0(command) else _alone(argv, started)


def _alone(argv: Sequence[str] | None, started: float) -> int:
    try:
        arguments = build_parser().parse_args(argv)
    except SystemExit as leaving:
        return int(leaving.code or 0)
    if not getattr(arguments.module, "PARALLEL", False):
        return _execute(arguments, started)
    signals.catch()  # This comes before the heavy imports, since a signal that finds no handler kills.
    from qpmpi.parallel.communicator import Communicator

    return _execute(arguments, started, Communicator())


def _on_ranks(arguments: argparse.Namespace, command: str, started: float) -> int:
    """The ranks that were given the same command carry it out together."""
    signals.catch()
    from qpmpi.parallel.communicator import Communicator

    rank = launch.launched()[0]
    try:
        world = launch.world()
        with watching(world, None):
            commands = world.gather(command)
            comm = world if len(set(commands)) == 1 else world.split(commands.index(command))
    except InputError as error:
        if notices.is_mine_alone(command):
            return _execute(arguments, started, Communicator())
        if rank == 0 and getattr(arguments.module, "SURVIVES_LAUNCH", False):
            return _execute(arguments, started, Communicator(), error)
        code = _complain(error, silent=rank > 0)
        return _leave_to_rank_0(code) if rank else code
    if comm is not world and world.rank == 0:
        warn(f"the ranks have {len(set(commands))} different commands or folders, and work on them apart")
    with watching(comm, None, leniency=_LENIENCY):
        # The launcher kills all ranks when one exits with an error, so each must have had its say by then.
        code = comm.broadcast(_execute(arguments, started, comm))
    if comm is not world:
        world.rest()
    return code


def _execute(
    arguments: argparse.Namespace,
    started: float,
    comm: "Communicator | None" = None,
    launch_error: InputError | None = None,
) -> int:
    arguments.started, arguments.comm, arguments.launch_error = started, comm, launch_error
    try:
        if comm is None:
            return int(arguments.module.execute(arguments))
        with failing_together(comm), started_at(started):
            return int(arguments.module.execute(arguments))
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python would complain at exit.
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


def _leave_to_rank_0(code: int) -> int:
    """Without MPI there is no barrier, so the other ranks give rank 0 a moment to print before they fail."""
    if code:
        time.sleep(3)
    return code
