"""List the angles at which two crystals coincide, their boundary planes, or an angle's approximants."""

import argparse
import json
from contextlib import nullcontext
from typing import Any

from qpmpi.cli.common import DONE, naming_the_case, notes_shown, read_case, show
from qpmpi.errors import InputError
from qpmpi.views.text import side_by_side


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("case", nargs="?", metavar="CASE", help="a case file (TOML), whose twist, tilt or angle is varied")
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
    add(
        "--vary",
        type=str.lower,
        choices=["twist", "tilt", "angle"],
        help="the case's angle to vary (default: the one that it has, or else twist)",
    )
    add("--plot", metavar="FILE", help="draw the dichromatic pattern (.png, .pdf or .svg)")
    add = parser.add_argument_group("boundary planes").add_argument
    add("--sigma", type=int, metavar="N", help="list the planes of this coincidence, smallest cell first")
    add(
        "--phase",
        metavar="NAME",
        help="in place of a case: their phase (default bcc, or hcp for four indices)",
    )
    add("--count", type=int, metavar="N", help="how many to list (default 12)")


def execute(arguments: argparse.Namespace) -> int:
    from qpmpi.api.csl import csl
    from qpmpi.formats.outputs import claim

    if arguments.set and arguments.case is None:
        raise InputError("there is no case to change", "name a case file", key="--set")
    axis = arguments.axis and " ".join(arguments.axis)
    case = None if arguments.case is None else read_case(arguments)
    if arguments.plot:
        claim(arguments.plot, inputs=[arguments.case])
    keys = ("max_sigma", "near", "all_angles", "vary", "plot", "sigma", "phase", "count")
    with naming_the_case(arguments) if case else nullcontext(), notes_shown():
        rows = csl(case, axis=axis, **{key: getattr(arguments, key) for key in keys})
    if arguments.sigma is not None:
        show(arguments, rows, _plane_table(rows))
        return DONE
    remedy = "raise --max-sigma or try --near" if arguments.near is None else "raise --max-sigma"
    show(
        arguments,
        rows,
        _table(rows) if rows else [f"no coincidence up to Sigma {arguments.max_sigma}; {remedy}"],
    )
    return DONE


def _plane_table(rows: list[dict[str, Any]]) -> list[str]:
    from qpmpi.crystallography.miller import written

    table = [["area/a^2", "planes", "character", "angle", "for [interface]"]]
    for row in rows:
        left, right = (written(row[key], "()") for key in ("left_plane", "right_plane"))
        pasted = f'plane = "{left}"'
        if "interface.angle" in row["keys"]:
            pasted += f' # with angle = "{row["expression"]}" in place of sigma'
        table.append(
            [f"{row['area']:8.3f}", f"{left} | {right}", row["character"], f"{row['angle']:.2f}", pasted]
        )
    lines = side_by_side(list(zip(*table, strict=True)))
    keys = rows[0]["keys"]
    lines += ["", "Each plane goes with these keys:", ""]
    for key in ("model.gamma", "left.phase", "right.phase"):
        if key in keys:
            lines += [f"[{key.split('.')[0]}]", f"{key.split('.')[1]} = {json.dumps(keys[key])}"]
    axis = written(keys["interface.axis"], "[]")
    return [*lines, "[interface]", f'axis = "{axis}"', f"sigma = {rows[0]['sigma']}"]


def _table(rows: list[dict[str, Any]]) -> list[str]:
    forms = {"sigma": "d", "angle": ".4f", "deviation": "+.4f", "strain": ".3%"}
    if any(row.get("stretch") for row in rows):
        forms["stretch"] = ".3%"
    columns = [
        [key, *(format(row[key], form) for row in rows)] for key, form in forms.items() if key in rows[0]
    ]
    columns = [[cell.rjust(max(map(len, column))) for cell in column] for column in columns]
    columns.append(["for a case file", *(f'"{row["expression"]}"' for row in rows)])
    cells = (
        " ".join("[" + " ".join(f"{index:g}" for index in edge) + "]" for edge in row["cell"]) for row in rows
    )
    columns.append(["cell, in the left crystal", *cells])
    return side_by_side(columns)
