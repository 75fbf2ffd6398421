"""A map's values for the boundaries that users give: as arrays, keys, a table or a list of grains."""

import logging
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from qpmpi.arrays import Floats
from qpmpi.case.grain_list import MAX_GRAINS, read_grains
from qpmpi.case.numbers import numbers
from qpmpi.case.radians import look_like_radians, radians_note, radians_notes
from qpmpi.case.table import Columns, read_columns
from qpmpi.crystallography.naming import Placement
from qpmpi.crystallography.rotations import from_bunge, to_bunge
from qpmpi.errors import InputError
from qpmpi.maps.function import Values
from qpmpi.maps.inclination import mean_energies
from qpmpi.maps.map_file import JOULES
from qpmpi.maps.named_boundaries import Named, in_sample, named_by_keys, named_in_table, subject_notes
from qpmpi.maps.opened_map import OpenedMap
from qpmpi.storage.files import plain

MAX_BOUNDARIES = 100_000_000
MAX_SAID_BACK = 1000  # rows; naming one takes a millisecond, which is 30 times as long as looking it up
COLUMNS = ("energy", "error", "torque.x", "torque.y", "torque.z", "boundary_name")
_BLOCK = 50_000

log = logging.getLogger("qpmpi")


@dataclass(frozen=True, eq=False)
class LookedUp:
    """A table with the map's answer for each row."""

    table: Columns
    values: Values
    boundary_names: list[str | None]

    @property
    def headings(self) -> dict[str, str]:
        """For each of the table's columns. One that has the name of an output makes way for it."""
        headings = {}
        for name in self.table.cells:
            heading = name
            while heading in (*Values._fields, *COLUMNS) or (heading != name and heading in self.table.cells):
                heading = f"input.{heading}"
            headings[name] = heading
        return headings

    def rows(self) -> list[dict[str, Any]]:
        found: dict[str, list[Any]] = {key: array.tolist() for key, array in self.values._asdict().items()}
        headings = self.headings
        found |= {
            headings[name]: [cell.value for cell in cells] for name, cells in self.table.carried.items()
        }
        found["boundary_name"] = self.boundary_names
        return [dict(zip(found, row, strict=True)) for row in zip(*found.values(), strict=True)]


def look_up_keys(opened: OpenedMap, keys: dict[str, Any]) -> LookedUp:
    typed = {str(key): [str(plain(value))] for key, value in keys.items()}
    named = named_by_keys(keys, opened.phase, opened.element)
    for note in radians_notes({str(key).lower(): [plain(value)] for key, value in keys.items()}):
        log.warning("%s", note)
    return _looked_up(opened, Columns(Path(), [1], typed), named)


def look_up_table(opened: OpenedMap, path: Path) -> LookedUp:
    table = read_columns(path)
    named = named_in_table(table, opened.phase, opened.element)
    for note in (*table.notes, *subject_notes(table, opened.phase, opened.element)):
        log.warning("%s: %s", path, note)
    return _looked_up(opened, table, named)


def look_up_arrays(opened: OpenedMap, left: Any, right: Any, normal: ArrayLike) -> dict[str, Floats]:
    """For two orientations and a normal, which are broadcast together."""
    given = [_orientations("left", left), _orientations("right", right), _triples("normal", normal)]
    try:
        shape = np.broadcast_shapes(*(array.shape[:-1] for array in given))
    except ValueError:
        shapes = ", ".join(str(array.shape) for array in given)
        raise InputError(f"the shapes {shapes} do not go together", "give as many of each, or one") from None
    if (count := int(np.prod(shape, dtype=float))) > MAX_BOUNDARIES:
        raise InputError(
            f"{count:,} boundaries are over the limit of {MAX_BOUNDARIES:,}", "take them in parts"
        )
    if not (np.abs(given[2]).max(axis=-1) > 1e-100).all():
        raise InputError("holds the zero vector", "give a direction", key="normal")
    typed = [
        angles for angles, each in zip(given, (left, right), strict=False) if not isinstance(each, Rotation)
    ]
    if look_like_radians(*typed):
        log.warning("%s", radians_note("left and right"))
    answer = Values(np.empty(count), np.empty(count), np.empty((count, 3)))
    for start in range(0, count, _BLOCK):
        places = np.unravel_index(np.arange(start, min(start + _BLOCK, count)), shape or (1,))
        first, second, normals = (np.broadcast_to(each, (*(shape or (1,)), 3))[places] for each in given)
        named = in_sample(from_bunge(first).mT, from_bunge(second).mT, normals)
        for whole, part in zip(answer, _values(opened, named), strict=True):
            whole[start : start + _BLOCK] = part
    return {key: array.reshape(shape + array.shape[1:]) for key, array in answer._asdict().items()}


def between_grains(opened: OpenedMap, grains: Any) -> tuple[Floats, list[str]]:
    """For MOOSE, the matrix of each pair's mean energy over all planes, with notes.

    ``grains`` is a file of Euler angles, or orientations as for `look_up_arrays`.
    """
    if opened.function.units != JOULES:
        cause = "is in the model's units, but MOOSE needs J/m^2"
        raise InputError(cause, "use the map of a metal", key=opened.name)
    is_file = isinstance(grains, str | os.PathLike)
    angles, notes = read_grains(grains) if is_file else (_orientations("grains", grains).reshape(-1, 3), [])
    if not 2 <= len(angles) <= MAX_GRAINS:
        remedy = f"give from 2 to {MAX_GRAINS}, one for each order parameter"
        raise InputError(f"lists {len(angles)} grains", remedy, key=grains if is_file else "grains")
    if not is_file and not isinstance(grains, Rotation) and look_like_radians(angles):
        notes.append(radians_note("grains"))
    turns, (first, second) = from_bunge(angles), np.triu_indices(len(angles), 1)
    means = mean_energies(opened.function, turns[first] @ turns[second].mT)
    energies = np.zeros((len(angles), len(angles)))
    energies[first, second] = energies[second, first] = means
    least = int(means.argmin())
    if means[least] <= 0.5 * means.max() or means[least] < 1e-6:
        notes.append(
            f"grains {first[least]} and {second[least]}, counted from 0, have only {means[least]:.2g} J/m^2 "
            "between them, and MOOSE may find no parameters for so wide a range of energies"
        )
    return energies, notes


def _looked_up(opened: OpenedMap, table: Columns, named: Named) -> LookedUp:
    count, lattice = len(named.frames), opened.phase.lattice
    names: list[str | None] = [None] * count
    for row in range(count if count <= MAX_SAID_BACK else 1):
        left, right = named.frames[row]
        names[row] = Placement(lattice, lattice, (left, right), (left, right)).like_boundary(None).name
    return LookedUp(table, _values(opened, named), names)


def _values(opened: OpenedMap, named: Named) -> Values:
    energy, error, torque = opened.function(named.frames)
    return Values(energy, error, np.einsum("bij,bj->bi", named.to_given, torque))


def _triples(name: str, values: Any) -> Floats:
    wanted = "three numbers for each boundary, along the last axis"
    try:
        depth = max(np.ndim(values), 1)
    except ValueError:
        depth = 2
    return numbers(name, values, (*[None] * (depth - 1), 3), wanted, largest=1e12)


def _orientations(name: str, values: Any) -> Floats:
    return to_bunge(values.as_matrix().mT) if isinstance(values, Rotation) else _triples(name, values)
