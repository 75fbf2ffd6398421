"""The coincidences of a case's own grains: over one of its angles, or the planes of one Sigma."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from qpmpi.case.orientations import before_turning, named_angle, sigma_turns, vector_of
from qpmpi.case.reading import load_case
from qpmpi.case.schema import Case, angles_of
from qpmpi.crystallography.boundary_planes import boundary_planes
from qpmpi.crystallography.csl import Entry, exact_expression, strained_table, table, varying
from qpmpi.crystallography.miller import Indices
from qpmpi.crystallography.sigma import Coincidence
from qpmpi.errors import InputError
from qpmpi.field.model.boundary import boundary_of
from qpmpi.field.model.grains import are_alike, lattices, place_crystals

_AXES = {"twist": 0, "tilt": 1}


class PlaneEntry(NamedTuple):
    """A row of the table of planes, as `qpmpi.csl` describes it."""

    sigma: int
    angle: float
    expression: str
    area: float
    left_plane: Indices
    right_plane: Indices
    character: str
    name: str
    keys: dict[str, Any]


def usual_angle(case: Case) -> str:
    """Which of "twist", "tilt" and "angle" to vary unless the user says."""
    angles = angles_of(case)
    if any(angles.values()):
        return "twist" if angles["twist"] else "tilt"
    if case.interface.axis:
        return "angle"
    return "tilt" if _columns_along(case) == _AXES["tilt"] else "twist"


def as_twist_or_tilt(case: Case, key: str) -> tuple[Case, str]:
    """The case and the key themselves, but an "angle" becomes a twist on the plane normal to its axis."""
    if key != "angle":
        return case, key
    if case.interface.axis is None or any(angles_of(case).values()):
        cause = "angle needs a case with interface.axis, and with no twist or tilt"
        raise InputError(cause, "give twist or tilt", key="vary")
    angle = named_angle(case, *lattices(case, files_as_given=True))
    return load_case(case, {"interface.plane": None, "interface.angle": 0, "interface.twist": angle}), "twist"


def periodic_angles(case: Case, key: str, low: float, high: float, max_sigma: int = 50) -> list[Coincidence]:
    """The coincidences of a case with its "twist", "tilt" or "angle" in a range; none without a lattice."""
    try:
        case, key = as_twist_or_tilt(case, key)
        pair = varying(*place_crystals(case, columns=True), angles_of(case), key)
    except InputError:
        return []
    return pair.coincidences(low, min(high, low + 720), range(1, max_sigma + 1))


def angle_table(case: Case, key: str, max_sigma: int, near: float | None) -> list[Entry]:
    """Over half a turn of the "twist" or the "tilt": from 0, or with the angle ``near`` in its middle."""
    left, right = place_crystals(case, columns=True)
    pair, low = varying(left, right, angles_of(case), key), 0.0 if near is None else near - 90
    found = pair.coincidences(low, low + 180, range(1, max_sigma + 1))
    if near is None or found or key == "tilt":
        entries = table(pair, np.linalg.solve(left.cell, left.primitive_cell()), found, near)
    else:
        crystals = place_crystals(load_case(case, {"interface.twist": near}), columns=True)
        entries = strained_table(*crystals, near, max_sigma)
    if _columns_along(case) is None:
        return entries
    # The edge along the columns has no length of its own.
    return [each._replace(cell=[edge for edge in each.cell if any(edge[:2])]) for each in entries]


def columns_note(case: Case, key: str) -> str | None:
    if _columns_along(case) in (None, _AXES[key]):
        return None
    return (
        f"the {key} is no turn about the columns, which alone makes two-dimensional phases coincide; give "
        "interface.axis = [0, 0, 1] and an angle, or y = [0, 0, 1] for both grains and a tilt"
    )


def plane_table(case: Case, sigma: int, count: int) -> Iterator[PlaneEntry]:
    """The planes with the smallest cells, about the case's axis. Their keys are overrides for the case."""
    left, right = lattices(case, files_as_given=True)
    if not are_alike(case):
        unlike = f"{case.left.element or left.name} and {case.right.element or right.name}"
        cause = f"lists the planes between grains of one phase, but these are {unlike}"
        raise InputError(cause, "leave it out, and try --near", key="sigma")
    axis = vector_of(case, "interface.axis", left)
    angles = sigma_turns(left, right, axis, sigma, "sigma")
    indices = [int(index) if index.is_integer() else index for index in case.interface.axis or ()]
    for found in itertools.islice(boundary_planes(left, axis, sigma, angles), count):
        expression = exact_expression(found.angle)
        turn = {"interface.sigma": sigma} if found.is_named else {"interface.angle": expression}
        keys = {"interface.axis": indices, **turn, "interface.plane": found.plane}
        boundary = boundary_of(load_case(case, keys), files_as_given=True)
        names = boundary.left_plane, boundary.right_plane, boundary.character, boundary.name
        yield PlaneEntry(sigma, found.angle, expression, found.area, *names, keys)


def _columns_along(case: Case) -> int | None:
    """For a two-dimensional phase, the axis 0, 1 or 2 of the interface that its columns are nearest to."""
    left, right = lattices(case, files_as_given=True)
    if left.rank != 2:
        return None
    return int(np.abs(before_turning(case, left, right)[0] @ left.columns).argmax())
