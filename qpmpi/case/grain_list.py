"""A list of grains by their Euler angles: a table, or the texture file that MOOSE reads."""

import csv
import os
import re
from pathlib import Path

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.case.expression import evaluate
from qpmpi.case.text import read_text
from qpmpi.errors import InputError

MAX_BYTES, MAX_GRAINS = 4 << 20, 200

_NAMES = (("phi1", "phi", "phi2"), ("euler1", "euler2", "euler3"))
_UNIT = re.compile(r"[(\[]?(°|deg(rees?)?|rad(ians?)?)[)\]]?$")
_HEAD_IT = "head its columns phi1, Phi and phi2, in degrees"


def read_grains(source: str | os.PathLike[str]) -> Floats:
    """(grain, 3): Bunge's angles in degrees."""
    path = Path(os.path.expanduser(source))
    lines = read_text(path, max_bytes=MAX_BYTES, strict=False).split("\n")
    try:
        first, mark, columns, units = _layout(lines)
        rows = [
            _angles(number, _cells(line, mark), columns)
            for number, line in enumerate(lines[first:], start=first + 1)
            if line.strip(' \t,;|"')
            and not line.lstrip(' "').startswith("#")
            and [line] != lines[:first][-1:]
        ]
    except InputError as error:
        raise error.within(path) from None
    angles = np.reshape(rows, (-1, 3))
    if not units and 0 < np.abs(angles).max(initial=0) <= 2 * np.pi + 1e-3:
        remedy = "head its columns phi1 (deg), Phi (deg) and phi2 (deg), or likewise with (rad)"
        raise InputError("has no angle above 2 pi, so they may be degrees or radians", remedy, key=path)
    return np.degrees(angles) if "rad" in units else angles


def _layout(lines: list[str]) -> tuple[int, str, list[int] | None, str]:
    """The place of the first grain, the separator, the columns if not all, and the unit if it is stated."""
    for place, line in enumerate(lines[:50]):
        for mark in ",;\t| ":
            cells = [
                re.sub(r"[\s_#]", "", cell.lower()).replace("φ", "phi")
                for cell in _cells(line.lstrip("# "), mark)
            ]
            bare = [_UNIT.sub("", cell) for cell in cells]
            for names in _NAMES:
                if set(names) <= set(bare):
                    columns = list(map(bare.index, names))
                    return place + 1, mark, columns, cells[columns[0]].removeprefix(names[0])
    if len(lines) > 3 and re.fullmatch(r"B\s+\d+", lines[3].strip()):
        return 4, " ", [0, 1, 2], "deg"
    text = "\n".join(line for line in lines if not line.startswith("#"))
    return 0, ";" if ";" in text else " " if re.search(r"\d[ \t]+[-\d]", text) else ",", None, ""


def _cells(line: str, mark: str) -> list[str]:
    return (
        line.split()
        if mark == " "
        else next(csv.reader([line[:50000].replace("\0", "")], delimiter=mark, skipinitialspace=True), [])
    )


def _angles(line: int, cells: list[str], columns: list[int] | None) -> list[float]:
    if len(cells) <= max(columns or [2]) or (columns is None and len(cells) > 3):
        raise InputError(
            "does not hold just three angles" if columns is None else "lacks an angle",
            _HEAD_IT,
            key=f"line {line}",
        )
    if cells[0].strip().lower().rstrip(":") in ("total", "sum", "average", "mean"):
        raise InputError(f"is a row of the kind '{cells[0]}', not a grain", "remove it", key=f"line {line}")
    try:
        return [
            evaluate(cells[column].strip().lstrip("'").replace(",", ".")) for column in columns or range(3)
        ]
    except InputError as error:
        raise error.replace(remedy=f"give a number, and {_HEAD_IT}").within(f"line {line}") from None
