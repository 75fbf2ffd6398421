"""A list of grains by their Euler angles: a table, or the texture file that MOOSE reads."""

import csv
import itertools
import os
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.case.arguments import path_of
from qpmpi.case.expression import DEGREES, evaluate, plain_signs
from qpmpi.case.headings import unit_of, without_unit
from qpmpi.case.radians import FULL_TURN
from qpmpi.case.text import read_text
from qpmpi.errors import InputError

MAX_BYTES, MAX_GRAINS = 4 << 20, 200

_NAMES = (
    ("phi1", "phi", "phi2"),
    ("euler1", "euler2", "euler3"),
    ("eulerangles0", "eulerangles1", "eulerangles2"),  # DREAM.3D's
    ("avgeulerangles0", "avgeulerangles1", "avgeulerangles2"),
)
_LINES_BEFORE_HEADING, _MOOSE_SKIPS = 50, 4
_HEAD_IT = "head its columns phi1, Phi and phi2, in degrees"
_GREEK = str.maketrans({"φ": "phi", "\N{GREEK PHI SYMBOL}": "phi", "₁": "1", "₂": "2"})
# Before the angles' names, words that only describe them, and words that surely head a column.
_PROSE = re.compile(
    r"(?i)\(?(bunge('s)?|euler|angles?|orientations?|convention|zxz|columns?|are|in|deg\w*|rad\w*)\)?[:,]?"
)
_COLUMN_NAME = re.compile(
    r"(?i)(grain|feature)?_?(id|no\.?|nr|number|index|name)?|phase|area|size|weight|[inxyz]"
)
_WORD_WITH_UNIT = re.compile(r"(?i)\S+(?:\s+(?:[(\[][^)\]]{0,12}[)\]]|°|(?:deg|rad)(?:rees|ians)?\b))?")


class _Layout(NamedTuple):
    first: int  # the place of the first grain's line
    mark: str
    columns: Sequence[int] = range(3)
    width: int = 3  # the most cells in a row
    unit: str | None = None  # "deg" or "rad", if it is stated
    is_texture: bool = False  # MOOSE's file, which has a weight for each grain


def read_grains(source: str | os.PathLike[str]) -> tuple[Floats, list[str]]:
    """(grain, 3): Bunge's angles in degrees, with notes on how they were read."""
    path = path_of("grains", source)
    lines = plain_signs(read_text(path, max_bytes=MAX_BYTES, strict=False)).split("\n")
    try:
        layout = _layout(lines)
        angles = _rows(lines, layout)
        notes = _texture_notes(lines, len(angles)) if layout.is_texture else []
        unit = layout.unit or ("deg" if any(map(DEGREES.search, lines[layout.first :])) else None)
        if not unit and 0 < np.abs(angles).max(initial=0) <= FULL_TURN:
            if not layout.is_texture:
                remedy = "head its columns phi1 (deg), Phi (deg) and phi2 (deg), or likewise with (rad)"
                raise InputError("has no angle above 2 pi, so they may be degrees or radians", remedy)
            notes.append("no angle is above 2 pi, so they may be radians, but like MOOSE this takes degrees")
        if unit == "rad" and np.abs(angles).max(initial=0) > 2 * FULL_TURN:
            raise InputError("has an angle beyond 4 pi, but its heading says radians", "correct the heading")
    except InputError as error:
        raise error.within(path) from None
    return np.degrees(angles) if unit == "rad" else angles, notes


def _rows(lines: list[str], layout: _Layout) -> Floats:
    rows = []
    for number, line in enumerate(lines[layout.first :], start=layout.first + 1):
        is_heading = layout.first and not layout.is_texture and line == lines[layout.first - 1]
        if _is_filled(line) and not is_heading:
            try:
                rows.append(_angles(_cells(line, layout.mark), layout))
            except InputError as error:
                raise error.within(f"line {number}") from None
    return np.reshape(rows, (-1, 3))


def _is_filled(line: str) -> bool:
    return bool(line.strip(' \t,;|"')) and not line.lstrip(' "').startswith("#")


def _layout(lines: list[str]) -> _Layout:
    top = lines[:_LINES_BEFORE_HEADING]
    if _is_texture(lines):
        return _Layout(_MOOSE_SKIPS, " ", width=4, unit=_unit_among(top[:_MOOSE_SKIPS]), is_texture=True)
    for place, mark in itertools.product(range(len(top)), ",;\t| "):
        if layout := _under_heading(lines, place, mark):
            return layout
    return _Layout(0, _mark(lines), unit=_unit_among([line for line in top if line.startswith("#")]))


def _is_texture(lines: list[str]) -> bool:
    """Whether it is MOOSE's file: four lines of any kind, and then three angles and a weight in each."""
    top, grains = lines[:_MOOSE_SKIPS], list(filter(_is_filled, lines[_MOOSE_SKIPS:]))
    if not grains or re.fullmatch(r"B\s+\d+", top[-1].strip()):
        return bool(grains)
    if not _is_numbers(grains[0]) or _mark(grains) != " " or any(map(_heads_other_columns, top)):
        return False
    rows = [_cells(line, " ") for line in grains]
    width = len(rows[0])
    # A plain list has grains among its first lines, and if it has four columns, the first may number them.
    if width not in (3, 4) or any(_is_numbers(line) and len(line.split()) == width for line in top):
        return False
    if width == 3:
        return top[-1].strip().isdecimal()
    is_numbered = len(rows) > 1 and _counts_up([row[0] for row in rows])
    has_weights = all(re.fullmatch(r"0?[.,]\d+|1([.,]0*)?|[\d.]+[eE](-\d+|\+?0+)", row[-1]) for row in rows)
    return not is_numbered and (has_weights or top[-1].strip() == str(len(rows)))


def _heads_other_columns(line: str) -> bool:
    """Whether it names the angles in another order, or behind a column such as the grain's number."""
    words = _words(line, " ")
    if not (columns := _angle_columns(words)):
        return False
    return columns != sorted(columns) or (
        columns[0] > 0 and bool(_COLUMN_NAME.fullmatch(words[columns[0] - 1]))
    )


def _words(line: str, mark: str) -> list[str]:
    """The cells of a heading. Between spaces, a unit stays with the word before it."""
    line = line[:5000].lstrip("#% ")
    return _WORD_WITH_UNIT.findall(line) if mark == " " else _cells(line, mark)


def _angle_columns(headings: list[str]) -> list[int] | None:
    bare = [re.sub(r"[\s_#]", "", without_unit(heading)).translate(_GREEK) for heading in headings]
    return next((list(map(bare.index, names)) for names in _NAMES if set(names) <= set(bare)), None)


def _under_heading(lines: list[str], place: int, mark: str) -> _Layout | None:
    """The layout if this line, split at this mark, names the three angles."""
    words = _words(lines[place], mark)
    if not (columns := _angle_columns(words)):
        return None
    units = {unit_of(words[column]) for column in columns} - {None}
    if len(units) > 1:
        raise InputError("has both degrees and radians", "use one unit", key=f"line {place + 1}")
    unit = units.pop() if units else _unit_among(lines[: place + 1])
    if mark != " " and not lines[place].startswith("#"):
        return _Layout(place + 1, mark, columns, len(words), unit)

    # A comment or a title may have words that head no column, as in "Bunge phi1 Phi phi2".
    below = [line for line in lines[place + 1 :] if _is_filled(line) and line != lines[place]]
    mark = _mark(below)
    rows = [_cells(line, mark) for line in below[:MAX_GRAINS]] or [words]
    leading = [word for word in words[: min(columns)] if not _PROSE.fullmatch(word)]
    order, width = [column - min(columns) for column in columns], len(rows[0])
    is_numbered = len(rows) > 1 and _counts_up([row[0] for row in rows if row])
    if width == len(words) and (len(leading) == min(columns) or is_numbered):
        if is_numbered or all(map(_COLUMN_NAME.fullmatch, leading)) or not lines[place].startswith("#"):
            return _Layout(place + 1, mark, columns, width, unit)
    elif width == 3 or not (leading or is_numbered):
        return _Layout(place + 1, mark, order, min(width, len(words) + 1), unit)
    cause = "its words do not tell which of the columns below are the angles"
    raise InputError(cause, "head each column with one word, in a line without '#'", key=f"line {place + 1}")


def _counts_up(cells: list[str]) -> bool:
    return all(map(str.isdecimal, cells)) and bool((np.diff(list(map(float, cells))) == 1).all())


def _unit_among(lines: list[str]) -> str | None:
    text = " ".join(lines)
    units = {word[:3] for word in re.findall(r"\b(deg(?:rees?)?|rad(?:ians?)?)\b", text.lower())}
    return units.pop() if len(units) == 1 else None


def _is_numbers(line: str) -> bool:
    return not re.search(r"[^\d\s.,;|\"'°eE+-]", line)


def _mark(lines: list[str]) -> str:
    text = "\n".join(filter(_is_filled, lines))
    if marks := [mark for mark in ";|" if mark in text]:
        return marks[0]
    return " " if re.search(r"[\d°][ \t]+[-\d]", text) else ","


def _texture_notes(lines: list[str], count: int) -> list[str]:
    stated = re.fullmatch(r"(?:B\s+)?(\d{1,9})", lines[_MOOSE_SKIPS - 1].strip())
    if stated and int(stated[1]) != count:
        return [f"line {_MOOSE_SKIPS} announces {stated[1]} grains, but {count} follow"]
    return []


def _cells(line: str, mark: str) -> list[str]:
    if mark == " ":
        return line.partition("#")[0].split()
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
