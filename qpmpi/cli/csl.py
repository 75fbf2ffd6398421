"""List the angles at which two crystals coincide, or the periodic approximants of an angle."""

import argparse
from typing import Any

from qpmpi.cli.common import DONE, naming_the_case, read_case, show
from qpmpi.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("case", nargs="?", metavar="CASE", help="a case file (TOML), whose twist or tilt is varied")
    add(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="replace a key of the case; repeatable",
    )
    add(
        "--axis",
        nargs="+",
        metavar="H",
        help="in place of a case: a cubic axis H K L, or the hexagonal 0 0 0 1",
    )
    add("--max-sigma", type=int, default=50, metavar="N", help="the largest Sigma (default %(default)s)")
    add(
        "--near",
        nargs="?",
        const="case",
        metavar="ANGLE",
        help="list the ever closer approximants of this angle, or of the case's own, with their strain",
    )
    add(
        "--all-angles",
        action="store_true",
        help="about an axis, list symmetric copies too, up to 180 degrees",
    )
    add("--vary", choices=["twist", "tilt"], help="the case's angle to vary (default: tilt for a pure tilt)")
    add("--plot", metavar="FILE", help="draw the dichromatic pattern (.png, .pdf or .svg)")


def execute(arguments: argparse.Namespace) -> int:
    from qpmpi.api.csl import csl

    if arguments.set and arguments.case is None:
        raise InputError("there is no case to change", "name a case file", key="--set")
    axis = arguments.axis
    if axis and len(axis) == 1 and axis[0].isdigit():
        axis = list(axis[0])  # 110, as crystallographers write it
    case = None if arguments.case is None else read_case(arguments)
    options = {key: getattr(arguments, key) for key in ("max_sigma", "near", "all_angles", "vary", "plot")}
    with naming_the_case(arguments):
        rows = csl(case, axis=axis, **options)
    remedy = "raise --max-sigma" + " or try --near" * (arguments.near is None)
    show(
        arguments,
        rows,
        _table(rows) if rows else [f"no coincidence up to Sigma {arguments.max_sigma}; {remedy}"],
    )
    return DONE


def _table(rows: list[dict[str, Any]]) -> list[str]:
    forms = {"sigma": "d", "angle": ".4f", "deviation": "+.4f", "strain": ".3%"}
    if any(row.get("stretch") for row in rows):
        forms["stretch"] = ".3%"
    columns = [
        [key, *(format(row[key], form) for row in rows)] for key, form in forms.items() if key in rows[0]
    ]
    columns = [[cell.rjust(max(map(len, column))) for cell in column] for column in columns]
    pasted = ["for a case file", *(f'"{row["expression"]}"' for row in rows)]
    columns.append([cell.ljust(max(map(len, pasted))) for cell in pasted])
    cells = (
        " ".join("[" + " ".join(f"{index:g}" for index in edge) + "]" for edge in row["cell"]) for row in rows
    )
    columns.append(["cell, in the left crystal", *cells])
    return ["  ".join(line) for line in zip(*columns, strict=True)]
