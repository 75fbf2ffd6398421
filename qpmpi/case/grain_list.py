"""A list of grains by their Euler angles: a table, or the texture file that MOOSE reads."""

import csv
import itertools
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.case.expression import evaluate
from qpmpi.case.text import read_text
from qpmpi.errors import InputError

MAX_BYTES, MAX_GRAINS = 4 << 20, 200

_NAMES = (("phi1", "phi", "phi2"), ("euler1", "euler2", "euler3"))
_UNIT = re.compile(r"[(\[]?(°|deg(rees?)?|rad(ians?)?)[)\]]?$")
_HEAD_IT = "head its columns phi1, Phi and phi2, in degrees"


class _Layout(NamedTuple):
    first: int  # the place of the first grain's line
    mark: str
    columns: Sequence[int] = range(3)
    width: int = 3  # the most cells in a row
    unit: str = ""  # if it is stated


def read_grains(source: str | os.PathLike[str]) -> Floats:
    """(grain, 3): Bunge's angles in degrees."""
    path = Path(os.path.expanduser(source))
    lines = read_text(path, max_bytes=MAX_BYTES, strict=False).split("\n")
    layout, rows = _layout(lines), []
    for number, line in enumerate(lines[layout.first :], start=layout.first + 1):
        is_heading = layout.first and line == lines[layout.first - 1]
        if line.strip(' \t,;|"') and not line.lstrip(' "').startswith("#") and not is_heading:
            try:
                rows.append(_angles(_cells(line, layout.mark), layout))
            except InputError as error:
                raise error.within(f"line {number}").within(path) from None
    angles = np.reshape(rows, (-1, 3))
    if not layout.unit and 0 < np.abs(angles).max(initial=0) <= 2 * np.pi + 1e-3:
        remedy = "head its columns phi1 (deg), Phi (deg) and phi2 (deg), or likewise with (rad)"
        raise InputError("has no angle above 2 pi, so they may be degrees or radians", remedy, key=path)
    return np.degrees(angles) if "rad" in layout.unit else angles


def _layout(lines: list[str]) -> _Layout:
    for (place, line), mark in itertools.product(enumerate(lines[:50]), ",;\t| "):
        cells = [
            re.sub(r"[\s_#]", "", cell).replace("φ", "phi")
            for cell in _cells(line.lower().lstrip("# "), mark)
        ]
        bare = [_UNIT.sub("", cell) for cell in cells]
        for names in _NAMES:
            if set(names) <= set(bare):
                columns = list(map(bare.index, names))
                return _Layout(place + 1, mark, columns, len(cells), cells[columns[0]].removeprefix(names[0]))
    if len(lines) > 3 and re.fullmatch(r"B\s+\d+", lines[3].strip()):  # MOOSE's, with a weight for each grain
        return _Layout(4, " ", width=4, unit="deg")
    text = "\n".join(line for line in lines if not line.startswith("#"))
    return _Layout(0, ";" if ";" in text else " " if re.search(r"\d[ \t]+[-\d]", text) else ",")


def _cells(line: str, mark: str) -> list[str]:
    if mark == " ":
        return line.split()
    return [
        cell.strip() for cell in next(csv.reader([line[:50000]], delimiter=mark, skipinitialspace=True), [])
    ]


def _angles(cells: list[str], layout: _Layout) -> list[float]:
    if len(cells) <= max(layout.columns):
        raise InputError("lacks an angle", _HEAD_IT)
    if any(cells[layout.width :]):
        raise InputError(f"has more than {layout.width} cells", f"use decimal points, and {_HEAD_IT}")
    if cells[0].lower().rstrip(":") in ("total", "sum", "average", "mean"):
        raise InputError(f"is a row of the kind '{cells[0]}', not a grain", "remove it")
    try:
        return [evaluate(cells[column].lstrip("'").replace(",", ".")) for column in layout.columns]
    except InputError as error:
        raise error.replace(remedy=f"give a number, and {_HEAD_IT}") from None
