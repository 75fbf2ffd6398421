"""Coincidence site lattices: the periodic angles about an axis, or of a case."""

import math
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.case.numbers import number, whole_number
from qpmpi.case.reading import CaseLike, load_case
from qpmpi.case.schema import Case, angles_of
from qpmpi.errors import InputError
from qpmpi.geometry.coincidence import ANGLES, Coincidence, coincidence_angles
from qpmpi.geometry.csl import Axis, approximants
from qpmpi.geometry.network import strained_cells
from qpmpi.physics.grains import place_crystals

MAX_SIGMA, MAX_CASE_SIGMA, MAX_INDEX = 10_000, 500, 1000

Row = dict[str, Any]


def csl(
    case: CaseLike | None = None,
    *,
    axis: Sequence[int] | None = None,
    max_sigma: int = 50,
    near: float | str | None = None,
    all_angles: bool = False,
    vary: str | None = None,
    plot: str | os.PathLike[str] | None = None,
) -> list[Row]:
    """The angles at which two crystals coincide, by rising Sigma, up to ``max_sigma``.

    Give either ``axis``, a cubic [h, k, l] or the hexagonal [0, 0, 0, 1], or a ``case``, whose "twist" or
    "tilt" (``vary``) runs from 0 to 180 degrees. About an axis, one of each symmetric set of angles is
    listed, unless ``all_angles`` is true.

    Each row holds ``sigma``, ``angle`` (degrees), ``expression`` (the angle, exactly, for a case file) and
    ``cell`` (the edges [uvw] of the coincidence cell in the left crystal).

    With ``near``, an angle or "case" for the case's own, the rows are its ever closer periodic approximants,
    and also hold ``deviation`` (degrees) and ``strain``. ``plot`` names a file for the dichromatic pattern:
    of the case, or about the axis at ``near``, or else at the first row's angle.
    """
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
    """The coincidences of a case with its "twist" or "tilt" in a range; none if a phase has no atoms."""
    try:
        left, right = place_crystals(case)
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
    angles, max_sigma = angles_of(case), whole_number("max_sigma", max_sigma, 1, MAX_CASE_SIGMA)
    vary = vary or ("tilt" if angles["tilt"] and not angles["twist"] else "twist")
    if vary not in ANGLES:
        raise InputError(f"{vary!r} cannot be used", "give twist or tilt", key="vary")
    target = None if near is None else angles[vary] if near == "case" else number("near", near, -1e6, 1e6)
    left, right = place_crystals(case)
    if plot is not None:
        from qpmpi.views.dichromatic import draw_dichromatic

        # A pure tilt is seen along its axis, and anything else across the interface.
        normal = int(vary == "tilt" and not angles["twist"])
        draw_dichromatic(plot, left, right, normal=normal, name=case.name, subject=describe_angles(case))

    low = 0.0 if target is None else target - 90
    found = coincidence_angles(left, right, **angles, vary=vary, low=low, high=low + 180, max_sigma=max_sigma)
    if target is None:
        return [
            _row(entry, None) for entry in sorted(found, key=lambda entry: entry.sigma) if entry.sigma > 1
        ]
    if found or vary == "tilt":
        return [_row(entry, target) for entry in approximants(found, target)]
    return _strained(load_case(case, {"interface.twist": target}), target, max_sigma)


def describe_angles(case: Case) -> str:
    return (
        ", ".join(f"{key} {angle:.6g}°" for key, angle in angles_of(case).items() if angle)
        or "no twist or tilt"
    )


def _strained(case: Case, twist: float, max_cells: int) -> list[Row]:
    """The approximants of two planes that no turn alone makes periodic."""
    left, right = place_crystals(case)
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
