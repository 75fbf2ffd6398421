"""What the commands that read a result share: their arguments, and the way they name their files."""

import argparse
from collections.abc import Iterable
from typing import Any

from qpmpi.cli.common import DONE, show, warn
from qpmpi.views.analysis_text import shortfall

_NOT_OPTIONS = {"result", "json", "module", "started", "launch_error"}


def add_view_arguments(parser: argparse.ArgumentParser, *, plane: bool = True) -> None:
    parser.add_argument("result", metavar="DIR", help="a run's folder, or its result.h5")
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
        help="atoms are the regions above min + T (max - min) (default: 0.7)",
    )


def add_output_argument(parser: argparse.ArgumentParser, meaning: str) -> None:
    parser.add_argument("-o", "--output", metavar="PATH", help=f"{meaning} (default: the result's folder)")


def options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The flags that were given. Each has the name of a keyword of the API, which holds the defaults."""
    given = vars(arguments).items()
    return {name: value for name, value in given if name not in _NOT_OPTIONS and value is not None}


def announce(arguments: argparse.Namespace, paths: Iterable[object], summary: dict[str, Any]) -> int:
    """Name the files that were written."""
    files = list(map(str, paths))
    if warning := shortfall(summary):
        warn(warning)
    show(arguments, {"files": files, "converged": summary.get("converged") is True}, files)
    return DONE
