"""Measure a result: a metal's relaxed atoms, or a field's spectrum, atoms and agreement with the PCPS."""

import argparse

from qpmpi.cli.common import DONE, aligned, show
from qpmpi.cli.viewing import add_view_arguments, options
from qpmpi.views.analysis_text import (
    analysis_rows,
    boundary_name,
    field_warnings,
    shortfall_of_atoms,
)
from qpmpi.views.metal_text import atoms_rows, metal_rows
from qpmpi.views.text import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_view_arguments(parser)
    parser.add_argument("--levels", type=int, metavar="N", help="levels of the spectrum to list (default: 3)")
    parser.add_argument("--box", type=float, metavar="S", help="the side of the cube for atoms in 3D, in a")


def execute(arguments: argparse.Namespace) -> int:
    from qpmpi.api.analyze import analyze
    from qpmpi.api.source import chosen_atoms
    from qpmpi.storage.reading import read_result

    given = options(arguments)
    source = given.pop("source", None)
    of_field = {name: name != "boundary_phase" for name in given}
    boundary = chosen_atoms(
        arguments.result, source, arguments.boundary_phase, of_field=of_field, of_atoms={}
    )
    summary = boundary.summary if boundary else read_result(arguments.result).summary
    found = analyze(arguments.result, **given)
    if boundary:
        warnings = [shortfall_of_atoms(summary)]
        rows = [
            ("boundary", boundary_name(summary)),
            *metal_rows(summary),
            *atoms_rows(found["relaxed_atoms"]),
        ]
    else:
        warnings, rows = field_warnings(summary), list(analysis_rows(found))
    show(arguments, found, [*filter(None, [*warnings, printable(found["name"])]), *aligned(rows)])
    return DONE
