"""List the bundled case files and batch scripts, or write one into the current folder."""

import argparse
from pathlib import Path

from qpmpi.cli.common import DONE, aligned, show


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="such as sigma-5; leave it out for the list")
    parser.add_argument(
        "-o", "--output", type=Path, default=Path(), metavar="DIR", help="the folder to write it into"
    )


def execute(arguments: argparse.Namespace) -> int:
    from qpmpi.case.examples import bundled_examples, example_named
    from qpmpi.formats.outputs import check_folder

    if arguments.name is not None:
        written = str(example_named(arguments.name).copy_to(check_folder(arguments.output)))
        show(arguments, {"files": [written]}, [written])
        return DONE
    listed = [
        {"name": one.name, "kind": one.kind, "file": one.path.name, "description": one.description}
        for one in bundled_examples()
    ]
    lines = aligned((entry["name"], entry["description"]) for entry in listed)
    show(arguments, listed, [*lines, "", "`qpmpi example NAME` writes one into the current folder."])
    return DONE
