"""From the keys that name boundaries, singly or in a table, to their frames.

Making a case of each row would take a millisecond. So rows of plain numbers in the three common forms are
turned into frames all at once. Any other row, and any that looks wrong, goes through a case, which also has
the message for it.
"""

import itertools
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.case.expression import evaluate
from qpmpi.case.forms import NAMING_KEYS
from qpmpi.case.headings import SHIFT_COMPONENTS
from qpmpi.case.material import METAL_PHASES, chemical_symbol
from qpmpi.case.orientations import orientations
from qpmpi.case.reading import KEYS, load_case
from qpmpi.case.table import Columns, cell_value
from qpmpi.crystallography.mapped_phase import HEXAGONAL, MappedPhase
from qpmpi.crystallography.rotations import about, frame, from_bunge
from qpmpi.errors import InputError

_SUBJECT = ("left.phase", "right.phase", "material.element")
_LARGEST, _PERPENDICULAR = 1e6, 1e-6


@dataclass(frozen=True, eq=False)
class Named:
    frames: Floats
    #: (boundary, 3, 3): from the interface's axes to the sample's for Euler angles, else the left crystal's
    to_given: Floats


def across(normals: Floats) -> Floats:
    """(..., 3, 3): a frame whose first row is along each normal. It is not finite for a zero."""
    with np.errstate(all="ignore"):
        return frame(normals, np.eye(3)[np.abs(normals).argmin(axis=-1)])


def in_sample(left: Floats, right: Floats, normals: Floats) -> Named:
    """From the rotations that take each crystal's axes to the sample's, and normals in the sample's."""
    sample = across(normals)
    return Named(np.stack([sample @ left, sample @ right], axis=1), sample.mT)


def in_crystal(misorientations: Floats, normals: Floats) -> Named:
    """From M and n in the left crystal's axes."""
    return in_sample(np.eye(3), misorientations, normals)


def named_by_keys(keys: Mapping[str, Any], phase: MappedPhase, element: str | None) -> Named:
    """From dotted keys. Those that do not bear on the boundary are not used."""
    keys = {str(key).lower(): value for key, value in keys.items() if value is not None}
    load_case(
        {key: value for key, value in keys.items() if key not in (*KEYS, *SHIFT_COMPONENTS)}
    )  # refuses them
    _check_subject(keys, phase, element)
    case = load_case({key: value for key, value in keys.items() if key in NAMING_KEYS})
    frames = np.array([orientations(case, phase.lattice, phase.lattice)])
    back = frames[:, 0].mT
    if case.left.euler:
        back = from_bunge(case.left.euler).T @ back
    return Named(frames, back)


def named_in_table(table: Columns, phase: MappedPhase, element: str | None) -> Named:
    count = len(table.lines)
    frames, back = np.full((count, 2, 3, 3), np.nan), np.zeros((count, 3, 3))
    keys = [key for key in table.keys if key in NAMING_KEYS]
    filled = sum(
        (np.array(list(map(bool, table.cells[key]))) << bit for bit, key in enumerate(keys)),
        np.zeros(count, int),
    )
    for pattern in np.unique(filled):
        rows, given = (
            np.flatnonzero(filled == pattern),
            [key for bit, key in enumerate(keys) if pattern >> bit & 1],
        )
        if form := _PLAIN_FORMS.get(frozenset(given)):
            cells = {key: _numbers(key, [table.cells[key][row] for row in rows], phase) for key in given}
            with np.errstate(all="ignore"):
                named = form(cells, phase)
            frames[rows], back[rows] = named.frames, named.to_given
    is_left = ~np.isfinite(frames).all(axis=(1, 2, 3))
    for key in set(table.keys) - {*keys, "name", "comment"}:  # each distinct value is checked once
        is_left[list({cell: row for row, cell in reversed(list(enumerate(table.cells[key])))}.values())] = (
            True
        )
    for index in np.flatnonzero(is_left).tolist():
        row = table.row(index)
        try:
            named = named_by_keys(row.keys, phase, element)
        except InputError as error:
            raise error.within(row.place) from None
        frames[index], back[index] = named.frames[0], named.to_given[0]
    return Named(frames, back)


def subject_notes(table: Columns, phase: MappedPhase, element: str | None) -> list[str]:
    """A note for each carried column, such as "element", that names another crystal than the map's."""
    notes = []
    for heading, cells in table.cells.items():
        others = set()
        if heading.lower() in ("phase", "structure", "lattice"):
            others = {cell.lower() for cell in cells} & METAL_PHASES.keys() - {phase.name}
        elif heading.lower() in ("element", "material", "metal") and element:
            for cell in itertools.islice(dict.fromkeys(cells), 200):
                with suppress(InputError):
                    others |= {chemical_symbol(cell)} - {element}
        if others:
            subject = f"{phase.name} {element or 'in the field model'}"
            notes.append(f"the column {heading} has {min(others)}, but every row is looked up for {subject}")
    return notes


def _check_subject(keys: Mapping[str, Any], phase: MappedPhase, element: str | None) -> None:
    if not any(key in NAMING_KEYS for key in keys):
        raise InputError(
            "names no boundary", "give keys such as left.euler and right.euler, or interface.axis"
        )
    for key, own in zip(_SUBJECT, (phase.name, phase.name, element), strict=True):
        typed = str(keys.get(key, own))
        if key == "material.element" and key in keys:
            typed = chemical_symbol(typed)
        if Path(typed).stem.lower() != Path(str(own)).stem.lower():
            cause = f"is {typed[:60]}, but the map is of {own or 'the field model'}"
            raise InputError(cause, "use another map for this row", key=key)


def _numbers(key: str, cells: list[str], phase: MappedPhase) -> Floats:
    """(row, 3), or (row, 1) for an angle. What is not plain becomes NaN."""
    width = 1 if key == "interface.angle" else 3
    unknown = [np.nan] * width

    @cache
    def typed(cell: str) -> list[float]:
        with suppress(InputError):
            value = cell_value(key, cell, Path())
            if width == 1:
                return [evaluate(value)]
            if isinstance(value, tuple) and len(value) == 3:
                return list(value)
            if isinstance(value, tuple) and phase.system == HEXAGONAL and sum(value[:3]) == 0:
                shift = 0 if key.endswith("plane") else value[2]
                return [value[0] - shift, value[1] - shift, value[3]]
        return unknown

    def plain(cell: str) -> list[float]:
        try:
            numbers = list(map(float, cell.split()))
        except ValueError:
            return typed(cell)
        return numbers if len(numbers) == width else typed(cell)

    found = np.array(list(map(plain, cells)))
    return np.where(np.abs(found) <= _LARGEST, found, np.nan)


def _vector(cells: dict[str, Floats], phase: MappedPhase, *keys: str) -> Floats:
    """The unit vectors of the first of these keys that is given."""
    key = next(key for key in keys if key in cells)
    vectors = cells[key] @ (np.linalg.inv(phase.cell) if key.endswith("plane") else phase.cell.T)
    return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))


def _by_euler_angles(cells: dict[str, Floats], phase: MappedPhase) -> Named:
    left, right = (from_bunge(cells[key]).mT for key in ("left.euler", "right.euler"))
    return in_sample(left, right, cells.get("interface.normal", np.eye(3)[0] * np.ones((len(left), 1))))


def _by_axis(cells: dict[str, Floats], phase: MappedPhase) -> Named:
    misorientations = about(_vector(cells, phase, "interface.axis"), cells["interface.angle"][:, 0])
    return in_crystal(misorientations, _vector(cells, phase, "interface.plane", "interface.axis"))


def _by_directions(cells: dict[str, Floats], phase: MappedPhase) -> Named:
    grains = []
    for side in ("left", "right"):
        x, y = _vector(cells, phase, f"{side}.plane", f"{side}.x"), _vector(cells, phase, f"{side}.y")
        is_square = np.abs((x * y).sum(axis=1, keepdims=True)) <= _PERPENDICULAR
        grains.append(frame(x, np.where(is_square, y, np.nan)))
    return Named(np.stack(grains, axis=1), grains[0].mT)


_PLAIN_FORMS: dict[frozenset[str], Callable[[dict[str, Floats], MappedPhase], Named]] = {
    frozenset(keys.split()): form
    for keys, form in {
        "left.euler right.euler": _by_euler_angles,
        "left.euler right.euler interface.normal": _by_euler_angles,
        "interface.axis interface.angle": _by_axis,
        "interface.axis interface.angle interface.plane": _by_axis,
        "left.x left.y right.x right.y": _by_directions,
        "left.plane left.y right.plane right.y": _by_directions,
    }.items()
}
