"""What the commands that read a result share: their arguments, and the way they name their files."""

import argparse
from collections.abc import Iterable
from typing import Any

from qpmpi.cli.common import DONE, show, warn
from qpmpi.views.analysis_text import field_warnings, shortfall_of_atoms

_NOT_OPTIONS = {"result", "json", "module", "started", "launch_error"}


def add_view_arguments(parser: argparse.ArgumentParser, *, plane: bool = True) -> None:
    parser.add_argument("result", metavar="DIR", help="a result's folder, or its result.h5")
    parser.add_argument(
        "--source",
        metavar="SOURCE",
        help="atoms or field (default: a metal's relaxed atoms, unless an option needs the field)",
    )
    parser.add_argument(
        "--boundary-phase",
        "--phase",
        type=int,
        metavar="N",
        help="which of a metal's boundary phases to take (default: 1, the lowest)",
    )
    if plane:
        parser.add_argument("--x", type=float, help="the plane to look at, in units of a (default: 0)")
        parser.add_argument(
            "--epsilon",
            type=float,
            metavar="E",
            help="of the PCPS, in a (default: to match the atoms' density)",
        )
    parser.add_argument(
        "--centre", "--center", type=float, nargs=2, metavar=("Y", "Z"), help="the middle of the view, in a"
    )
    parser.add_argument("--size", type=float, metavar="S", help="the side of the view, in a")
    parser.add_argument(
        "--threshold",
        type=float,
        metavar="T",
        help="the field's atoms are the regions above min + T (max - min) (default: 0.7)",
    )


def add_output_argument(parser: argparse.ArgumentParser, meaning: str) -> None:
    parser.add_argument("-o", "--output", metavar="PATH", help=f"{meaning} (default: the result's folder)")


def options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The flags that were given. Each has the name of a keyword of the API, which holds the defaults."""
    given = {name: value for name, value in vars(arguments).items() if value is not None}
    if "threshold" in given:  # The API cannot tell its default value from none.
        given.setdefault("source", "field")
    return {name: value for name, value in given.items() if name not in _NOT_OPTIONS}


def announce(arguments: argparse.Namespace, paths: Iterable[object], *, for_the_field: bool = False) -> int:
    """Name the files that were written. ``for_the_field`` is whether a kind of picture asked for that."""
    from qpmpi.storage.reading import has_atoms, read_answer

    files, summary, given = list(map(str, paths)), read_answer(arguments.result).summary, options(arguments)
    is_field = for_the_field or "epsilon" in given or given.get("source", "").strip().lower() == "field"
    is_field = is_field or not has_atoms(summary)
    for warning in filter(None, field_warnings(summary) if is_field else [shortfall_of_atoms(summary)]):
        warn(warning)
    show(arguments, {"files": files, "converged": summary.get("converged") is True}, files)
    return DONE
