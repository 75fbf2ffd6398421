"""Draw a result in print quality: maps, atoms, a side view, profiles and convergence."""

import argparse

from qpmpi.cli.viewing import add_output_argument, add_view_arguments, announce, options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_view_arguments(parser)
    add_output_argument(parser, "a folder, or one picture's file")
    parser.add_argument(
        "--kind",
        dest="kinds",
        action="append",
        metavar="KIND",
        help="density, atoms, patches, cells, side, balls, profiles or convergence; repeatable "
        "(default: all that apply, or density if PATH is a file)",
    )
    parser.add_argument("--format", help="png, pdf or svg (default: png)")
    parser.add_argument("--dpi", type=int, help="pixels for each inch (default: 300)")


def execute(arguments: argparse.Namespace) -> int:
    from qpmpi import load_field, plot

    field = load_field(arguments.result)
    return announce(arguments, plot(field, **options(arguments)), field.summary)
