"""Points with their properties as text: extended XYZ, which ASE and OVITO read, and CSV."""

import csv
import json
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qpmpi.arrays import Floats
from qpmpi.formats.outputs import writing
from qpmpi.formats.tables import as_text

FORMAT_VERSION = 1
_ROWS = 1 << 14
_KINDS = {"f": ("R", "%.10f"), "i": ("I", "%d"), "U": ("S", "%s")}


def write_xyz(
    path: str | os.PathLike[str],
    positions: Floats,
    *,
    species: ArrayLike = "X",
    columns: Mapping[str, ArrayLike] | None = None,
    cell: Floats | None = None,
    pbc: Sequence[bool] = (False, False, False),
    info: Mapping[str, Any] | None = None,
) -> None:
    """``positions`` is (atom, 3), and the rows of ``cell`` are its edges.

    Each of ``columns`` is (atom,) or (atom, k), of numbers or texts; a text's spaces become underscores.
    """
    named = {"species": np.broadcast_to(species, len(positions)), "pos": np.asarray(positions, dtype=float)}
    arrays = {name: _words(values) for name, values in (named | dict(columns or {})).items()}
    widths = {name: int(np.prod(array.shape[1:])) for name, array in arrays.items()}
    kinds = {name: _KINDS[array.dtype.kind] for name, array in arrays.items()}

    heading = [] if cell is None else [f'Lattice="{" ".join(f"{entry:.12f}" for entry in np.ravel(cell))}"']
    heading.append("Properties=" + ":".join(f"{name}:{kinds[name][0]}:{widths[name]}" for name in arrays))
    heading.append(f'pbc="{" ".join("T" if periodic else "F" for periodic in pbc)}"')
    for key, value in {"format_version": FORMAT_VERSION, **(info or {})}.items():
        if (text := _value(value)) != '""':  # ASE would take the next key for the value of an empty text.
            heading.append(f"{key}={text}")
    line = " ".join(kinds[name][1] for name in arrays for _ in range(widths[name])) + "\n"
    flat = [column for name, array in arrays.items() for column in array.reshape(-1, widths[name]).T]
    with writing(path) as draft, draft.open("w", encoding="utf-8", newline="\n") as stream:
        stream.write(f"{len(positions)}\n{' '.join(heading)}\n")
        stream.writelines(line % row for row in rows_of(flat))


def write_csv(path: str | os.PathLike[str], columns: Mapping[str, ArrayLike]) -> None:
    """One column for each entry. A text that a spreadsheet would run as a formula gets an apostrophe."""
    arrays = [np.asarray(values) for values in columns.values()]
    arrays = [_replaced(array, as_text) if array.dtype.kind in "UO" else array for array in arrays]
    with writing(path) as draft, draft.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(map(as_text, columns))
        writer.writerows(rows_of(arrays))


def rows_of(columns: list[Floats]) -> Iterator[tuple[Any, ...]]:
    """The rows of some columns as plain numbers and texts, converted a block at a time."""
    for start in range(0, len(columns[0]), _ROWS):
        parts = (column[start : start + _ROWS] for column in columns)
        # Adding zero turns -0.0 into 0.0.
        rounded = (np.round(part, 10) + 0.0 if part.dtype.kind == "f" else part for part in parts)
        yield from zip(*(part.tolist() for part in rounded), strict=True)


def _replaced(texts: Floats, change: Callable[[str], str]) -> Floats:
    table = {text: change(text) for text in set(texts.flat)}
    return np.frompyfunc(table.get, 1, 1)(texts)


def _words(values: ArrayLike) -> Floats:
    array = np.asarray(values)
    if array.dtype.kind in "UO":
        return _replaced(array, lambda text: re.sub(r"[\s\x00-\x1f]+|^$", "_", text)).astype(str)
    return array if array.dtype.kind == "f" else array.astype(np.int64)


def _value(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "T" if value else "F"
    if isinstance(value, int | float | np.number):
        return str(value)
    text = value if isinstance(value, str) else " ".join(map(str, np.ravel(value)))
    return json.dumps("".join(char if char.isprintable() else " " for char in text), ensure_ascii=False)
