"""Points in the plane of an interface, from a CSV or XYZ file."""

import csv
import re
from pathlib import Path

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.case.text import read_text
from qpmpi.errors import InputError

MAX_BYTES = 200 << 20


def read_points(path: Path) -> Floats:
    """(point, 2): the columns headed y and z; with no heading, the last two of two or three columns."""
    text = read_text(path, max_bytes=MAX_BYTES).replace("\N{MINUS SIGN}", "-")
    try:
        rows, columns = _xyz(text) if path.suffix.lower() in (".xyz", ".extxyz") else _table(text)
        if not rows:
            raise InputError("holds no points", "give rows of y and z")
        return np.array([[_number(line, cells, column) for column in columns] for line, cells in rows])
    except InputError as error:
        raise error.within(path) from None
    except csv.Error as error:
        raise InputError(error, "give rows of y and z", key=path) from None


Rows = list[tuple[int, list[str]]]


def _xyz(text: str) -> tuple[Rows, list[int]]:
    lines = text.rstrip().split("\n")
    if not re.fullmatch(r"\s*\d{1,9}\s*", lines[0]) or int(lines[0]) != len(lines[2:]):
        raise InputError("its first line is not the number of atoms that follow", "give one whole XYZ frame")
    start = 1
    if layout := re.search(r'properties="?((?:\w+:\w:\d{1,3}:)*?)pos:', "".join(lines[1:2]), re.IGNORECASE):
        start = sum(map(int, layout[1].split(":")[2::3]))
    return [(line, row.split()) for line, row in enumerate(lines[2:], 3)], [start + 1, start + 2]


def _table(text: str) -> tuple[Rows, list[int]]:
    lines = text.split("\n")
    sample = [re.sub('".*?"', "", line) for line in lines[:100] if line.strip() and line[0] != "#"]
    mark = next((mark for mark in "\t;|," if 2 * sum(mark in line for line in sample) > len(sample)), None)
    cells = csv.reader(lines, delimiter=mark, skipinitialspace=True) if mark else map(str.split, lines)
    rows = [(line, row) for line, row in enumerate(cells, 1) if "".join(row).strip()]
    for index, (_, row) in enumerate(rows[:20]):
        names = [cell.strip("# ").lower() for cell in row if cell.strip() != "#"]
        if "y" in names and "z" in names:
            rows = _data(rows[index + 1 :])
            for line, row in rows:
                if "".join(row[len(names) :]).strip():
                    raise InputError(
                        "has more cells than the heading", "use a point in decimals", key=f"line {line}"
                    )
            return rows, [names.index("y"), names.index("z")]
    rows = _data(rows)
    widths = {len(row) for _, row in rows} or {2}
    if widths not in ({2}, {3}):
        raise InputError(
            "has no columns headed y and z", "head them so, or give only y, z or x, y, z in each row"
        )
    return rows, [-2, -1]


def _data(rows: Rows) -> Rows:
    """Without the comments. A spreadsheet's error, such as #DIV/0!, is not one."""
    return [(line, row) for line, row in rows if not re.match(r"\s*#(?![A-Z/0]+[!?]|N/A)", row[0])]


def _number(line: int, cells: list[str], column: int) -> float:
    cell = cells[column] if column < len(cells) else ""
    try:
        # Coordinates in units of a carry no thousands marks, so a comma within a cell is a decimal one.
        value = float(cell.replace(",", "."))
    except ValueError:
        value = np.nan
    if not np.isfinite(value):
        raise InputError(
            f"{cell[:40]!r} is not a number", "give numbers, in columns headed y and z", key=f"line {line}"
        )
    return value
