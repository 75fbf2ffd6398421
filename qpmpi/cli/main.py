"""The entry point: choose a command, run it, and turn what goes wrong into a message and an exit code."""

import argparse
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.util import find_spec

from qpmpi import __version__
from qpmpi.cli.common import BAD_INPUT, FAILED
from qpmpi.errors import InputError, StorageError

# Each is a module of this package with `add_arguments(parser)` and `execute(arguments)`. Its docstring is
# its help, and it imports the heavy libraries only inside `execute`.
COMMANDS = ("run", "plan", "sweep", "bulk", "pcps", "csl", "analyze", "plot", "report", "export", "doctor")


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="qpmpi", description="Quasiperiodic interfaces between crystals, over the whole infinite plane."
    )
    parser.add_argument("--version", action="version", version=f"qpmpi {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in COMMANDS:
        if not find_spec(f"qpmpi.cli.{name}"):
            continue
        module = import_module(f"qpmpi.cli.{name}")
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.add_arguments(command)
        command.add_argument("--json", action="store_true", help="print one JSON value and nothing else")
        command.set_defaults(module=module)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(argv)
    try:
        return int(arguments.module.execute(arguments))
    except (InputError, StorageError) as error:
        print(f"qpmpi: error: {error}", file=sys.stderr)
        return BAD_INPUT if isinstance(error, InputError) else FAILED
