"""Coincidence site lattices: the periodic angles about an axis, or of a case."""

import logging
import math
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from qpmpi.api.csl_planes import case_of_planes, plane_rows
from qpmpi.arrays import Floats
from qpmpi.case.indices import vector
from qpmpi.case.numbers import number, whole_number
from qpmpi.case.reading import CaseLike, load_case
from qpmpi.case.schema import Case, angles_of
from qpmpi.crystallography.coincidence import ANGLES, Coincidence, coincidence_angles
from qpmpi.crystallography.csl import Axis, approximants
from qpmpi.crystallography.network import strained_cells
from qpmpi.errors import InputError
from qpmpi.field.model.boundary import boundary_notes, describe_boundary
from qpmpi.field.model.grains import cell_note, lattices, place_crystals, seed_of
from qpmpi.field.model.orientations import before_turning, named_angle

MAX_SIGMA, MAX_CASE_SIGMA, MAX_INDEX = 10_000, 500, 1000
DEFAULT_PLANES = 12

Row = dict[str, Any]

log = logging.getLogger("qpmpi")


def csl(
    case: CaseLike | None = None,
    *,
    axis: Sequence[int] | str | None = None,
    max_sigma: int = 50,
    near: float | str | None = None,
    all_angles: bool = False,
    vary: str | None = None,
    plot: str | os.PathLike[str] | None = None,
    sigma: int | None = None,
    phase: str | None = None,
    count: int | None = None,
) -> list[Row]:
    """The angles at which two crystals coincide, by rising Sigma, up to ``max_sigma``.

    Give either ``axis``, a cubic [h, k, l] or the hexagonal [0, 0, 0, 1], or a ``case``, whose "twist",
    "tilt" or "angle" (``vary``) runs from 0 to 180 degrees. About an axis, one of each symmetric set of
    angles is listed, unless ``all_angles`` is true.

    Each row holds ``sigma``, ``angle`` (degrees), ``expression`` (the angle, exactly, for a case file) and
    ``cell`` (the edges [uvw] of the coincidence cell in the left crystal).

    With ``near``, an angle or "case" for the case's own, the rows are its ever closer periodic approximants,
    and also hold ``deviation`` (degrees) and ``strain``. ``plot`` names a file for the dichromatic pattern:
    of the case, or about the axis at ``near``, or else at the first row's angle.

    With ``sigma``, the rows are instead the ``count`` boundary planes (12 by default) of that coincidence
    about ``axis`` that have the smallest cells, in ``phase`` (BCC by default) or in the phase of ``case``.
    Each holds ``sigma``, ``angle``, ``expression``, ``area`` (in units of a^2), ``left_plane``,
    ``right_plane``, ``character``, ``name``, and ``keys``, which is itself a case, or overrides for one.
    """
    if sigma is not None:
        for key, value in (("near", near), ("vary", vary), ("all_angles", all_angles or None)):
            if value is not None:
                raise InputError("is for a list of angles, and sigma lists planes", "keep one", key=key)
        phases, keys = case_of_planes(case, axis, phase)
        rows = plane_rows(phases, keys, sigma, DEFAULT_PLANES if count is None else count)
        _warn([cell_note(phases), *seed_of(phases.left).notes])
        if plot is not None:
            turned = load_case(phases, {"interface.angle": rows[0]["angle"]})
            _draw(plot, turned, 0, f"Sigma {sigma}, {rows[0]['angle']:.6g}°, seen along the axis")
        return rows
    if phase is not None or count is not None:
        raise InputError(
            "is for the planes of one coincidence",
            "give sigma too",
            key="count" if phase is None else "phase",
        )
    if (case is None) == (axis is None):
        raise InputError("give either a case or an axis, such as --axis 1 0 0, and not both")
    if case is not None:
        return _of_case(load_case(case), max_sigma, near, vary, plot)
    if vary is not None or near == "case":
        raise InputError("vary, and near without an angle, need a case", "with an axis, give near an angle")

    about, max_sigma = _axis(axis), whole_number("max_sigma", max_sigma, 1, MAX_SIGMA)
    target = None if near is None else number("near", near, -1e6, 1e6)
    if target is None:
        last = 180 if all_angles else about.distinct_up_to
        turns = [turn for turn in about.turns(max_sigma) if turn.sigma > 1 and turn.angle <= last]
        turns.sort(key=lambda turn: (turn.sigma, turn.angle))
    else:
        turns = list(approximants(about.turns_around(target, max_sigma), target))
    if plot is not None:
        from qpmpi.views.dichromatic import draw_dichromatic

        if not turns:
            raise InputError(
                "there is no coincidence to draw", "raise max_sigma, or give near an angle", key="plot"
            )
        angle = turns[0].angle if target is None else target
        subject = f"{angle:.6g}° about [{' '.join(map(str, about.indices))}]"
        draw_dichromatic(plot, *about.twisted(angle), normal=0, name="", subject=subject)
    return [_row(about.coincidence(turn), target) for turn in turns]


def periodic_angles(case: Case, key: str, low: float, high: float, max_sigma: int = 50) -> list[Coincidence]:
    """The coincidences of a case with its "twist", "tilt" or "angle" in a range; none without a lattice."""
    try:
        if key == "angle":
            case, key = _as_twist(case), "twist"
        left, right = place_crystals(case, columns=True)
    except InputError:
        return []
    high = min(high, low + 720)  # bounds the search
    return coincidence_angles(
        left, right, **angles_of(case), vary=key, low=low, high=high, max_sigma=max_sigma
    )


def _of_case(
    case: Case,
    max_sigma: int,
    near: float | str | None,
    vary: str | None,
    plot: str | os.PathLike[str] | None,
) -> list[Row]:
    max_sigma = whole_number("max_sigma", max_sigma, 1, MAX_CASE_SIGMA)
    vary = str(vary or _usual_angle(case)).lower()
    if vary not in (*ANGLES, "angle"):
        raise InputError(f"{vary!r} cannot be used", "give twist, tilt or angle", key="vary")
    searched, key = (_as_twist(case), "twist") if vary == "angle" else (case, vary)
    angles = angles_of(searched)
    target = None if near is None else angles[key] if near == "case" else number("near", near, -1e6, 1e6)
    left, right = place_crystals(searched, columns=True)
    _warn(
        [cell_note(case), *boundary_notes(case, files_as_given=True, near=False), _on_columns(searched, key)]
    )
    if plot is not None:
        # A pure tilt is seen along its axis, and so is an angle; anything else across the interface.
        subject = describe_boundary(case, files_as_given=True)["name"]
        subject += ", seen along the axis" * (vary == "angle")
        _draw(plot, searched, int(vary == "tilt" and not angles["twist"]), subject)

    low = 0.0 if target is None else target - 90
    found = coincidence_angles(left, right, **angles, vary=key, low=low, high=low + 180, max_sigma=max_sigma)
    if target is None:
        rows = [_row(each, None) for each in sorted(found, key=lambda each: each.sigma) if each.sigma > 1]
    elif found or vary == "tilt":
        rows = [_row(entry, target) for entry in approximants(found, target)]
    else:
        rows = _strained(load_case(searched, {"interface.twist": target}), target, max_sigma)
    if _columns_along(case) is not None:  # the edge along the columns has no length of its own
        rows = [row | {"cell": [edge for edge in row["cell"] if any(edge[:2])]} for row in rows]
    return rows


def _usual_angle(case: Case) -> str:
    angles = angles_of(case)
    if any(angles.values()):
        return "twist" if angles["twist"] else "tilt"
    if case.interface.axis:
        return "angle"
    return "tilt" if _columns_along(case) == 1 else "twist"


def _as_twist(case: Case) -> Case:
    """The case on the plane normal to its axis, where its angle is a twist."""
    if case.interface.axis is None or any(angles_of(case).values()):
        raise InputError(
            "angle needs a case with interface.axis, and with no twist or tilt",
            "give twist or tilt",
            key="vary",
        )
    angle = named_angle(case, *lattices(case, files_as_given=True))
    return load_case(case, {"interface.plane": None, "interface.angle": 0, "interface.twist": angle})


def _columns_along(case: Case) -> int | None:
    """For a two-dimensional phase, the axis 0, 1 or 2 of the interface that its columns are nearest to."""
    left, right = lattices(case, files_as_given=True)
    return (
        int(np.abs(before_turning(case, left, right)[0] @ left.columns).argmax()) if left.rank == 2 else None
    )


def _on_columns(case: Case, key: str) -> str | None:
    if _columns_along(case) in (None, ANGLES.index(key)):
        return None
    return (
        f"the {key} is no turn about the columns, which alone makes two-dimensional phases coincide; give "
        "interface.axis = [0, 0, 1] and an angle, or y = [0, 0, 1] for both grains and a tilt"
    )


def _warn(notes: Sequence[str | None]) -> None:
    for note in filter(None, notes):
        log.warning("%s", note)


def _draw(path: str | os.PathLike[str], case: Case, normal: int, subject: str) -> None:
    from qpmpi.views.dichromatic import draw_dichromatic

    left, right = place_crystals(case, columns=True)
    draw_dichromatic(path, left, right, normal=normal, name=case.name, subject=subject)


def _strained(case: Case, twist: float, max_cells: int) -> list[Row]:
    """The approximants of two planes that no turn alone makes periodic."""
    left, right = place_crystals(case, columns=True)
    return [
        {
            "sigma": cell.cells,
            "angle": twist + cell.turn,
            "expression": f"{twist + cell.turn:.12g}",
            "cell": (np.linalg.solve(left.cell, np.vstack([[0, 0], cell.edges])).T.round(9) + 0.0).tolist(),
            "deviation": cell.turn,
            "strain": cell.mismatch,
            "stretch": cell.stretch,
        }
        for cell in strained_cells(left, right, max_cells)
    ]


def _row(entry: Coincidence, target: float | None) -> Row:
    row = {
        "sigma": entry.sigma,
        "angle": entry.angle,
        "expression": entry.expression,
        "cell": _edges(entry.cell),
    }
    if target is None:
        return row
    deviation = round(entry.angle - target, 11) + 0.0
    # At the wanted angle, the two grains' copies of an edge across the axis differ by this share of it.
    return row | {
        "deviation": deviation,
        "strain": 2 * abs(math.sin(math.radians(deviation) / 2)),
        "stretch": 0.0,
    }


def _edges(cell: Floats) -> list[list[float]]:
    """A right-handed cell's edges as rows, the first two with a positive leading index."""
    first, second = (np.sign(edge[np.flatnonzero(edge)[0]]) for edge in cell.T[:2])
    return list((cell * [first, second, first * second] + 0).T.tolist())


def _axis(axis: Any) -> Axis:
    if isinstance(axis, str):
        try:
            axis = vector(axis, miller=True)
        except InputError as error:
            raise error.replace(key="axis", remedy="give indices such as 1 1 0") from None
    if not isinstance(axis, list | tuple | np.ndarray) or len(axis) not in (3, 4):
        raise InputError(
            f"{axis!r} cannot be used", "give three indices, or 0 0 0 1 if hexagonal", key="axis"
        )
    indices = [whole_number("axis", index, -MAX_INDEX, MAX_INDEX) for index in axis]
    if not any(indices):
        raise InputError("is the zero vector", "give a direction such as 1 0 0", key="axis")
    if len(indices) == 4 and any(indices[:3]):
        raise InputError(
            "of the hexagonal axes only 0 0 0 1 has angles free of c/a",
            "for another, give a case",
            key="axis",
        )
    return Axis(tuple(index // math.gcd(*indices) for index in indices))
