"""Tables of cases, from CSV files as spreadsheets save them. Columns that are named as case keys set them."""

import csv
import io
import itertools
import math
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from qpmpi.case.arguments import path_of
from qpmpi.case.headings import (
    CARRY_IT,
    COLUMN_KEYS,
    SHIFT,
    SHIFT_COMPONENTS,
    bare_key,
    is_meant_as_key,
    is_redundant,
    key_of,
    keys_ending_in,
    unit_of,
    unknown_key,
)
from qpmpi.case.numbers import number
from qpmpi.case.radians import ANGLE_KEYS, EULER_KEYS, decimals, radians_notes
from qpmpi.case.reading import load_case
from qpmpi.case.schema import Case
from qpmpi.case.text import read_text
from qpmpi.case.values import TYPES, convert, has_other_brackets
from qpmpi.errors import InputError

MAX_BYTES, MAX_ROWS = 100 << 20, 1_000_000

_LINES_BEFORE_HEADING = 50
_NUMBER = re.compile(r"[-+]?((0|[1-9]\d{0,14})(\.\d*)?|\.\d+)([eE][-+]?\d{1,2})?")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}([,.' ]\d{3})+")
_HEAD_IT = "head at least one column with a key, such as interface.twist or left.x"


class Cell(NamedTuple):
    """An entry of a column that is carried along."""

    text: str
    value: str | float | None  # a number if the whole column holds numbers


@dataclass(frozen=True)
class TableRow:
    """One case of a table."""

    place: str  # the file and the line, for messages
    keys: dict[str, Any]  # checked overrides; an empty cell gives none
    carried: dict[str, Cell]

    def case(self, base: Case, more: Mapping[str, Any] | None = None) -> Case:
        """The case ``base`` with this row's keys, and ``more``."""
        keys = {**self.keys, **(more or {})}
        if components := {key: keys.pop(key) for key in SHIFT_COMPONENTS if key in keys}:
            keys[SHIFT] = list(map(components.get, SHIFT_COMPONENTS, keys.get(SHIFT, base.interface.shift)))
        try:
            return load_case(base, keys)
        except InputError as error:
            raise (error.within(self.place) if self.place else error) from None


@dataclass(frozen=True)
class Table:
    keys: list[str]  # the columns that set the problem: case keys but for the name and the comment
    rows: list[TableRow]
    notes: list[str]


@dataclass(frozen=True)
class Columns:
    """A table's cells as texts, for a reader that takes many rows at once."""

    path: Path
    lines: list[int]
    cells: dict[str, list[str]]  # by key, or else by heading
    notes: list[str] = field(default_factory=list)

    @cached_property
    def keys(self) -> list[str]:
        return [name for name in self.cells if name in COLUMN_KEYS]

    @cached_property
    def carried(self) -> dict[str, list[Cell]]:
        others = (name for name in self.cells if name not in self.keys or name == "comment")
        return {name: _carried(self.cells[name]) for name in others}

    def row(self, index: int) -> TableRow:
        """With each cell that sets a key checked. Paths start from the table's own folder."""
        line = self.lines[index]
        try:
            keys = _keys(line, {key: self.cells[key][index] for key in self.keys}, self.path.parent)
        except InputError as error:
            raise error.within(self.path) from None
        carried = {name: cells[index] for name, cells in self.carried.items()}
        return TableRow(f"{self.path}: line {line}", keys, carried)


def read_table(source: str | os.PathLike[str]) -> Table:
    columns = read_columns(source)
    rows = list(map(columns.row, range(len(columns.lines))))
    notes = list(columns.notes)
    for heading in columns.carried:
        keys = [key for key in keys_ending_in(heading) if key not in columns.keys]
        if keys and len(heading) > 1 and not bare_key(heading):
            notes.append(
                f"the column {heading} is only carried along; to set a key, head it {' or '.join(keys)}"
            )
    return Table(
        [key for key in columns.keys if "." in key], rows, [f"{columns.path}: {note}" for note in notes]
    )


def read_columns(source: str | os.PathLike[str]) -> Columns:
    path = path_of("table", source)
    if path.suffix.lower() in (".xlsx", ".xlsm", ".xls", ".ods", ".numbers"):
        raise InputError("is a workbook", "save the sheet as CSV", key=path)
    text = read_text(path, max_bytes=MAX_BYTES)
    try:
        headings, records = _records(text)
        places, lines = _names(headings, records), [line for line, _ in records]
        columns = {name: [cells[place] for _, cells in records] for name, place in places.items()}
        _check_bare_headings(columns, lines)
        units = {name: unit_of(headings[place]) for name, place in places.items() if name in COLUMN_KEYS}
        for key in (key for key, unit in units.items() if unit == "rad"):
            columns[key] = [
                _in_degrees(key, cell, line) for cell, line in zip(columns[key], lines, strict=True)
            ]
    except InputError as error:
        raise error.within(path) from None
    doubts = radians_notes({key: columns[key] for key, unit in units.items() if unit is None})
    return Columns(path, lines, columns, [f"{note}; end the heading with (rad) or (deg)" for note in doubts])


Records = list[tuple[int, list[str]]]


def _records(text: str) -> tuple[list[str], Records]:
    """The headings, and each later row that is not empty or a comment, with its line."""
    mark, first, headings = _heading(text)
    records: Records = []
    for line, cells in _split(text, mark, first):
        cells += [""] * (len(headings) - len(cells))
        is_comment = cells[0].startswith("#") and (cells[0].startswith("# ") or not any(cells[1:]))
        if line == first + 1 or not any(cells) or is_comment or cells[: len(headings)] == headings:
            continue
        if any(cells[len(headings) :]):
            remedy = f"put quotes round a cell that holds '{mark}', or write vectors with spaces, as 1 1 0"
            raise InputError("has more cells than the heading", remedy, key=f"line {line}")
        if cells[0].lower().rstrip(":") in ("total", "sum", "average", "mean"):
            raise InputError(
                f"is a row of the kind '{cells[0]}', not a case", "remove it", key=f"line {line}"
            )
        records.append((line, cells))
        if len(records) > MAX_ROWS:
            raise InputError(f"has more rows than the limit of {MAX_ROWS:,}", "split it")
    if not records:
        raise InputError("has no rows under its heading", "give one for each case")
    return headings, records


def _heading(text: str) -> tuple[str, int, list[str]]:
    """The separator, the number of lines above the heading, and its cells.

    The heading is the first line with a key as it is spelt in a case, or else the line most like one.
    """
    lines = text.split("\n", _LINES_BEFORE_HEADING)[:_LINES_BEFORE_HEADING]
    candidates = []
    for place, line in enumerate(lines):
        readings = {
            mark: [*map(_clean, next(csv.reader([line[:50000]], **_dialect(mark)), []))] for mark in ",;\t|"
        }
        mark, cells = max(readings.items(), key=lambda each: _likeness(each[1]))
        if any("." in cell and "." in (key_of(cell) or "") for cell in cells):
            return mark, place, cells
        candidates.append((mark, place, cells))
    best = max(candidates, key=lambda candidate: _likeness(candidate[2]))
    if _likeness(best[2])[0]:
        return best
    for cell in (cell for _, _, cells in candidates for cell in cells[:100]):
        if found := [key for key in keys_ending_in(cell) if key != "interface.sigma"]:
            raise InputError("has no column that sets a key", f"did you mean '{found[0]}' for '{cell}'?")
    raise InputError("has no column that sets a key", _HEAD_IT)


def _likeness(cells: list[str]) -> tuple[int, int]:
    """To a heading. "Name" and "Comment" do not count, since a title or a note may well begin with them."""
    keys = sum(is_meant_as_key(cell) and key_of(cell) not in ("name", "comment") for cell in cells)
    return keys, len(cells)


def _dialect(mark: str) -> dict[str, Any]:
    return {"delimiter": mark, "skipinitialspace": True}


def _split(text: str, mark: str, skipped: int) -> Iterator[tuple[int, list[str]]]:
    lines = itertools.islice(io.StringIO(text, newline="\n"), skipped, None)
    # Strictly read, a quote that never closes is an error, and does not swallow the rows after it.
    padding = re.compile(rf'" +(?={re.escape(mark)}|$)(?=[^"]*(?:"[^"]*"[^"]*)*$)')
    reader = csv.reader((padding.sub('"', line) for line in lines), strict=True, **_dialect(mark))
    line = skipped + 1
    try:
        for cells in reader:
            yield line, list(map(_clean, cells))
            line = skipped + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"cannot be split ({error})", "check its quotes", key=f"line {line}") from None


def _clean(cell: str) -> str:
    """Without padding, and without the marks that keep a cell a text in a spreadsheet."""
    if cell.isascii() and "'" not in cell and "=" not in cell:
        return cell.strip()
    cell = re.sub("[\xa0\u2009\u202f]", " ", re.sub("[\u200b\ufeff]", "", cell)).strip()
    return re.sub(r"""^'(?=[-+=@\d][^']*$)|^="(.*)"$""", r"\1", cell)


def _names(headings: Sequence[str], records: Records) -> dict[str, int]:
    """The place of each column that has a heading or an entry."""
    names: dict[str, int] = {}
    for place, heading in enumerate(headings):
        if not heading and not any(cells[place] for _, cells in records):
            continue
        if is_meant_as_key(heading) and not key_of(heading):
            raise unknown_key(heading)
        name = key_of(heading) or heading or f"column {place + 1}"
        if name in names:
            raise InputError("heads two columns", "rename or remove one", key=name)
        names[name] = place
    return names


def _check_bare_headings(columns: dict[str, list[str]], lines: list[int]) -> None:
    """Refuse a column such as "plane" in a row that would name another boundary without it."""
    keys = [name for name in columns if name in COLUMN_KEYS]
    for heading, cells in columns.items():
        if heading in keys or not (meant := bare_key(heading, columns)):
            continue
        if is_redundant(meant, [key for key in keys if all(columns[key])]):
            continue
        for row, cell in enumerate(cells):
            # A cell with no digit, such as "yes" under "twin", only describes its row.
            if re.search(r"\d", cell) and not is_redundant(meant, [key for key in keys if columns[key][row]]):
                cause = (
                    f"the column '{heading}' sets no key, but the row does not name its boundary without it"
                )
                raise InputError(cause, f"head it {meant} to use it; {CARRY_IT}", key=f"line {lines[row]}")


def _in_degrees(key: str, cell: str, line: int) -> str:
    if key not in (*EULER_KEYS, *ANGLE_KEYS):
        raise InputError("is no angle, but its heading says radians", "remove the unit", key=key)
    if (angles := decimals(cell)) is None:
        raise InputError(
            f"{cell[:60]!r} is not in radians", "give plain numbers", key=key, source=f"line {line}"
        )
    return " ".join(f"{math.degrees(angle):.13g}" for angle in angles)


def _keys(line: int, cells: dict[str, str], folder: Path) -> dict[str, Any]:
    if not any(cell for key, cell in cells.items() if "." in key):
        raise InputError("sets no key", "fill it in, or remove it", key=f"line {line}")
    try:
        return {key: cell_value(key, cell, folder) for key, cell in cells.items() if cell}
    except InputError as error:
        raise error.within(f"line {line}") from None


def cell_value(key: str, cell: str, folder: Path) -> Any:
    """The checked value of a key. Indices in the other kind of brackets stay a text."""
    if key in SHIFT_COMPONENTS:
        return number(key, _with_points(cell), -1e3, 1e3)
    if int in TYPES[key] and _THOUSANDS.fullmatch(cell):
        cell = re.sub(r"[,.' ]", "", cell)
    elif float in TYPES[key] and (
        tuple not in TYPES[key] or re.search(r"[^,\s]\s+[^,\s]|;", cell.strip("[]() "))
    ):
        cell = _with_points(cell)
    if key.endswith(".cell") and re.fullmatch(r"\d+,\d+", cell):
        raise InputError(f"{cell!r} may be one length or two", "use a decimal point, or a space", key=key)
    if key == "grid.accuracy" and cell.endswith("%"):
        cell = f"{cell[:-1]} / 100"
    value = convert(key, cell, folder)
    return cell if has_other_brackets(key, cell) else value


def _with_points(cell: str) -> str:
    """No key's number needs a thousands mark, so a comma between digits is a decimal one, but in atan2."""
    return cell if "atan2" in cell.lower() else re.sub(r"(?<=\d),(?=\d)", ".", cell)


def _carried(cells: list[str]) -> list[Cell]:
    """A column stays text unless all of it is numbers. 1,096 is one only beside a clear decimal comma."""
    texts = [cell.replace("\N{MINUS SIGN}", "-") for cell in cells]
    if any("," in text and not _THOUSANDS.fullmatch(text) for text in texts):
        texts = [text.replace(",", ".") for text in texts]
    if not all(_NUMBER.fullmatch(text) for text in texts if text):
        return [Cell(cell, cell) for cell in cells]
    kind = int if all(text.lstrip("+-").isdecimal() for text in texts if text) else float
    return [Cell(text, kind(text) if text else None) for text in texts]
