"""Files of embedded-atom tables, known by their content: funcfl, setfl, Finnis-Sinclair and ADP.

The heading gives the length of each table, so the count of the numbers that follow tells the kind.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.atoms.tables import ADP, FINNIS_SINCLAIR, FUNCFL, SETFL, Grid, Table
from qpmpi.errors import InputError

_HARTREE_BOHR = 27.2 * 0.529  # rounded as in the program for which funcfl files were made
_ELECTRON_VOLTS = {"metal": 1.0, "real": 1 / 23.060549}  # in each of LAMMPS's units of energy
_OTHER_UNITS = ("lj", "si", "cgs", "electron", "micro", "nano")
_MOST_COMMENT_LINES = 40
_SAME_MASS = 0.03


def read_table(text: str, name: str) -> Table | None:
    """None for a text that does not begin as a table. It raises InputError for one that is damaged.

    The file's ``name`` is consulted only if its tables are followed by many more numbers.
    """
    lines = text.split("\n")
    rows = [line.partition("#")[0].split() for line in lines]
    if (heading := _heading(rows)) is None:
        return None
    body = _Body(rows[heading.end :])
    kinds = [FUNCFL] if heading.is_funcfl else [SETFL, FINNIS_SINCLAIR, ADP]
    # LAMMPS drops what is left of a line at the end of each table. Other programs go on within the line.
    readings = [body.reading(kind, heading, whole_lines) for whole_lines in (True, False) for kind in kinds]
    fitting = [reading for reading in readings if reading]
    if not fitting:
        raise InputError(f"{name} ends before its tables do", "is the file whole?")
    best = min(fitting, key=lambda reading: reading.unread)
    if best.unread >= heading.grid.distance_count // 2 and not _is_named_as(best.kind, name):
        raise InputError(
            f"{name} has {best.unread:,} numbers more than a table of the kind {best.kind}, and too few or "
            "too many for any other",
            "is the file whole? If it is, give pair_style and pair_coeff instead",
        )
    try:
        return _in_electron_volts(body.table(best, heading), _energy_unit(lines[0], name))
    except ValueError as error:
        raise InputError(f"{name} is damaged: {str(error)[:100]}", "is the file whole?") from None


def element_named(name: str, number: str, mass: str) -> str:
    """The symbol of a table's element, from its name if that is one, and else from its number and mass.

    Many files have a wrong atomic number, since LAMMPS never reads it.
    """
    from ase.data import atomic_masses, atomic_numbers, chemical_symbols

    if name.capitalize() in atomic_numbers:
        return name.capitalize()
    misses = np.abs(atomic_masses[1:] / max(_number(mass), 1e-9) - 1)
    stated, weighed = int(_number(number)) - 1, int(misses.argmin())
    if 0 <= stated < len(misses) and (misses[stated] < _SAME_MASS or misses[weighed] > _SAME_MASS / 10):
        return str(chemical_symbols[1 + stated])
    return str(chemical_symbols[1 + weighed]) if misses[weighed] < _SAME_MASS else name or "X"


class _Heading(NamedTuple):
    names: list[str]
    funcfl_element: list[str]  # its number and mass
    grid: Grid
    end: int  # the line after it

    @property
    def is_funcfl(self) -> bool:
        return bool(self.funcfl_element)


class _Reading(NamedTuple):
    """Where each part of one kind of file would lie among the words."""

    kind: str
    elements: list[int]
    tables: list[slice]
    unread: int


class _Body:
    """All the words after a heading."""

    def __init__(self, rows: list[list[str]]) -> None:
        self._words = [word for row in rows for word in row]
        self._line_starts = np.cumsum([0, *map(len, rows)])

    def reading(self, kind: str, heading: _Heading, whole_lines: bool) -> _Reading | None:
        elements, tables, place = [], [], 0
        for size in _layout(kind, len(heading.names), heading.grid):
            if size is None:
                place = self._next_line(place)
                end = self._next_line(place + 1)
                if not _is_element_line(self._words[place:end]):
                    return None
                elements.append(place)
            else:
                end = place + size
                tables.append(slice(place, end))
            if end > len(self._words):
                return None
            place = self._next_line(end) if whole_lines else end
        unread = [word for word in self._words[place:] if _is_number(word) and _number(word) != 0]
        return _Reading(kind, elements, tables, len(unread))

    def table(self, reading: _Reading, heading: _Heading) -> Table:
        arrays = (_numbers(self._words[part]) for part in reading.tables)
        kind, grid, count = reading.kind, heading.grid, len(heading.names)
        if kind == FUNCFL:
            embedding, charge, spread = arrays
            symbol = element_named("", *heading.funcfl_element)
            charge = np.sqrt(_HARTREE_BOHR) * charge
            pair = charge[None, None] ** 2
            return Table(kind, (symbol,), grid, embedding[None], spread[None, None], pair, charge=charge)
        embedding = np.zeros((count, grid.density_count))
        density = np.zeros((count, count, grid.distance_count))
        for place in range(count):
            embedding[place] = next(arrays)
            density[place] = [next(arrays) for _ in range(count if kind == FINNIS_SINCLAIR else 1)]
        pairs = np.zeros((3 if kind == ADP else 1, *density.shape))
        for each in pairs:
            for row, column in zip(*np.tril_indices(count), strict=True):
                each[row, column] = each[column, row] = next(arrays)
        symbols = []
        for name, place in zip(heading.names, reading.elements, strict=True):
            symbol = element_named(name, *self._words[place : place + 2])
            symbols.append(name if symbol in heading.names else symbol)  # Cu2 is not Cu, if Cu is there too
        angular = pairs[1:] if kind == ADP else None
        grid = _with_true_densities(grid, embedding)
        return Table(kind, tuple(symbols), grid, embedding, density, pairs[0], angular, unread=reading.unread)

    def _next_line(self, place: int) -> int:
        """The first word from this one on that begins a line."""
        index = np.searchsorted(self._line_starts, place)
        return int(self._line_starts[index]) if index < len(self._line_starts) else place


def _layout(kind: str, count: int, grid: Grid) -> Iterator[int | None]:
    """The length of each table in a file of this kind, and None for a line that introduces an element."""
    if kind == FUNCFL:
        yield from (grid.density_count, grid.distance_count, grid.distance_count)
        return
    for _ in range(count):
        yield from (None, grid.density_count)
        yield from [grid.distance_count] * (count if kind == FINNIS_SINCLAIR else 1)
    yield from [grid.distance_count] * (count * (count + 1) // 2 * (3 if kind == ADP else 1))


def _heading(rows: list[list[str]]) -> _Heading | None:
    """It is looked for after three lines of comment, then after one as in funcfl, and then anywhere near."""
    filled = [(place, row) for place, row in enumerate(rows[: 2 * _MOST_COMMENT_LINES]) if row]
    found = []
    for index, (place, row) in enumerate(filled[:_MOST_COMMENT_LINES]):
        sizes: list[str] = []
        for last, following in filled[index + 1 : index + 6]:
            sizes += following
            if len(sizes) < 5:
                continue
            if grid := _grid(sizes):
                if row[0].isdecimal() and int(row[0]) == len(row) - 1 > 0 and not _is_number(row[1]):
                    found.append((place != 3, _Heading(row[1:], [], grid, last + 1)))
                elif _is_element_line(row):
                    found.append((True, _Heading([""], row[:2], grid._replace(least_density=0.0), last + 1)))
            break
    return min(found, key=lambda each: each[0])[1] if found else None


def _grid(words: list[str]) -> Grid | None:
    if not all(map(_is_number, words[:5])):
        return None
    densities, density_step, distances, distance_step, cutoff = sizes = list(map(_number, words[:5]))
    if min(sizes) <= 0 or not all(5 <= count < 1e9 and count.is_integer() for count in sizes[:3:2]):
        return None
    grid = Grid(int(densities), density_step, int(distances), distance_step, cutoff)
    if len(words) > 5 and _is_number(words[5]):
        return grid._replace(least_density=_number(words[5]) - (densities - 1) * density_step)
    return grid


def _with_true_densities(grid: Grid, embedding: Floats) -> Grid:
    """A sixth number in the heading is the greatest density only if F then vanishes at no density."""
    zero = round(-grid.least_density / grid.density_step)
    if 1 < zero < grid.density_count and np.abs(embedding[:, zero]).max() < np.abs(embedding[:, 0]).max():
        return grid
    return grid._replace(least_density=0.0)


def _is_element_line(words: list[str]) -> bool:
    """An atomic number and a mass, as against the values in a table."""
    if len(words) < 2 or not all(map(_is_number, words[:2])):
        return False
    number, mass = map(_number, words[:2])
    if len(words) <= 4 and words[0].isdecimal():  # some files leave the mass to their user
        return True
    return number.is_integer() and number >= 0 and (mass > 0 or not all(map(_is_number, words)))


def _is_named_as(kind: str, name: str) -> bool:
    words = re.split(r"[^a-z]+", name.lower())
    endings = {FUNCFL: ["eam"], SETFL: ["alloy", "setfl", "fs"], FINNIS_SINCLAIR: ["fs"], ADP: ["adp"]}
    return words[-1] in endings[kind] and (kind == ADP or "adp" not in words)


def _energy_unit(first_line: str, name: str) -> float:
    stated = re.search(r"UNITS:\s*(\w+)", first_line, re.IGNORECASE)
    units = stated[1].lower() if stated else "metal"
    if units in _OTHER_UNITS:
        raise InputError(f"{name} is in LAMMPS's {units} units", "convert it to metal or real units")
    return _ELECTRON_VOLTS.get(units, 1.0)


def _in_electron_volts(table: Table, unit: float) -> Table:
    def root_scaled(values: Floats | None) -> Floats | None:
        """For what enters the energy squared."""
        return None if values is None else np.sqrt(unit) * values

    return replace(
        table,
        embedding=unit * table.embedding,
        pair=unit * table.pair,
        angular=root_scaled(table.angular),
        charge=root_scaled(table.charge),
    )


def _number(word: str) -> float:
    """Fortran writes 1.0D-3, and 1.0-100 where the exponent leaves no room for its letter."""
    try:
        return float(word)
    except ValueError:
        fortran = re.fullmatch(r"([+-]?\d*\.?\d*)(?:[dD]|(?=[+-]\d{3}$))([+-]?\d+)", word)
        if not fortran:
            raise ValueError(f"{word[:20]!r} is not a number") from None
        return float(f"{fortran[1]}e{fortran[2]}")


def _is_number(word: str) -> bool:
    try:
        return bool(np.isfinite(_number(word)))
    except ValueError:
        return False


def _numbers(words: list[str]) -> Floats:
    """A table may be infinite or undefined at its very start, where no atom comes."""
    values = np.array(list(map(_number, words)))
    finite = np.isfinite(values)
    first = int(finite.argmax())
    if not finite[first:].all() or first > len(values) // 10:
        raise ValueError("a table has values that are not finite")
    values[:first] = values[first]
    return values
