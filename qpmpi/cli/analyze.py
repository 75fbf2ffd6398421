"""Measure a result: its spectrum, atoms and symmetry, and its agreement with the PCPS."""

import argparse

from qpmpi.cli.common import DONE, aligned, show
from qpmpi.cli.viewing import add_view_arguments, options
from qpmpi.views.analysis_text import analysis_rows, printable, shortfall


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_view_arguments(parser)
    parser.add_argument("--levels", type=int, metavar="N", help="levels of the spectrum to list (default: 3)")
    parser.add_argument("--box", type=float, metavar="S", help="the side of the cube for atoms in 3D, in a")


def execute(arguments: argparse.Namespace) -> int:
    from qpmpi.api.analyze import analyze

    found = analyze(arguments.result, **options(arguments))
    heading = [shortfall(found), printable(found["name"])]
    show(arguments, found, [*filter(None, heading), *aligned(analysis_rows(found))])
    return DONE
