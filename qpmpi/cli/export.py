"""Write atoms for LAMMPS, VASP, ASE and OVITO: a metal's relaxed ones, or the field's with its density."""

import argparse
import math

from qpmpi.cli.common import DONE, aligned, show, warn
from qpmpi.cli.viewing import add_output_argument, add_view_arguments, options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_view_arguments(parser, plane=False)
    add_output_argument(parser, "a folder, or one file: .xyz, .data, POSCAR, .vasp or .vti")
    parser.add_argument(
        "--format",
        dest="formats",
        metavar="FORMAT",
        action="append",
        help="xyz, lammps, poscar or vti; repeatable (default: all, or what the file's name says)",
    )
    parser.add_argument(
        "--depth", type=float, metavar="D", help="x runs from -D to D, in a (default: as far as was solved)"
    )
    of_atoms = parser.add_argument_group("a metal's relaxed atoms")
    of_atoms.add_argument(
        "--periodic",
        action="store_true",
        help="close the cell with a second, equal boundary and relax it, in place of held atoms and vacuum",
    )
    of_atoms.add_argument(
        "--oblique",
        dest="orthogonal",
        action="store_false",
        help="take the smallest cell in the plane, even where a rectangle is not much larger",
    )
    of_field = parser.add_argument_group("the field")
    of_field.add_argument(
        "--lattice-constant",
        type=float,
        metavar="A",
        help="a in angstroms (default: the structure file's own, or ASE's value for the element)",
    )
    of_field.add_argument(
        "--element",
        dest="elements",
        action="append",
        metavar="SYMBOL",
        help="the atoms' chemical symbol; give it twice for the left and the right grain",
    )
    of_field.add_argument("--spacing", type=float, metavar="H", help="of the volume's grid, in a")


def execute(arguments: argparse.Namespace) -> int:
    from qpmpi.api.export import export

    written = export(arguments.result, **options(arguments))
    for note in written["notes"]:
        warn(note)
    rows = [("file", path) for path in written["files"]]
    if written["atoms"]:
        edges = zip(written["cell"], written["periodic"], strict=True)
        sides = (f"{math.hypot(*edge):.4f}{' (periodic)' if repeats else ''}" for edge, repeats in edges)
        rows += [
            ("atoms", f"{written['atoms']} ({written['formula']})"),
            ("cell", f"{' x '.join(sides)}, in {written['units']}"),
        ]
    if written["source"] == "atoms":
        kind = (
            "two equal boundaries"
            if all(written["periodic"])
            else f"one boundary, {written['held']} atoms held"
        )
        rows.append(("relaxed", f"{kind}; {written['joules_per_m2']:.3f} J/m^2"))
    show(arguments, written, aligned(rows))
    return DONE
