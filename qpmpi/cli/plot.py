"""Draw a result in print quality: a metal's relaxed atoms, or a field's maps, atoms and profiles."""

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
        help="of a field: density, atoms, patches, cells, side, balls, profiles or convergence; of a metal: "
        "side, balls, atoms, columns, profiles or phases; repeatable (default: all that apply, or the first "
        "if PATH is a file)",
    )
    parser.add_argument("--format", help="png, pdf or svg (default: png)")
    parser.add_argument("--dpi", type=int, help="pixels for each inch (default: 300)")
    of_atoms = parser.add_argument_group("a metal's relaxed atoms")
    of_atoms.add_argument(
        "--along",
        metavar="DIRECTION",
        help="the line of sight: x, y, z, components such as 0,1,1, or a direction of the left grain such as "
        "'[1-10]' (default: the shortest period)",
    )
    of_atoms.add_argument(
        "--colour", "--color", metavar="BY", help="energy, layer, element, structure or grain"
    )
    of_atoms.add_argument(
        "--thickness", type=float, metavar="T", help="of the slice along the line of sight, in a"
    )


def execute(arguments: argparse.Namespace) -> int:
    from qpmpi.api.plot import kinds_named, plot
    from qpmpi.views.metal import KINDS

    paths = plot(arguments.result, **options(arguments))
    return announce(arguments, paths, for_the_field=not KINDS.keys() >= set(kinds_named(arguments.kinds)))
