"""Coincidence site lattices: the periodic angles about an axis, or of a case."""

import logging
import os
from collections.abc import Sequence
from typing import Any

from qpmpi.api.real_lattices import on_real_lattices
from qpmpi.case.coincidence_axes import case_of_planes, given_axis
from qpmpi.case.numbers import number, whole_number
from qpmpi.case.reading import CaseLike, load_case
from qpmpi.case.schema import MAX_NAMED_SIGMA, Case, angles_of
from qpmpi.crystallography.crystal import Crystal
from qpmpi.crystallography.csl import Axis, Entry
from qpmpi.crystallography.miller import MAX_INDEX
from qpmpi.errors import InputError
from qpmpi.field.model import coincidences
from qpmpi.field.model.boundary import boundary_notes, boundary_of
from qpmpi.field.model.grains import cell_note, place_crystals, seed_of
from qpmpi.formats.inputs import files_of_case
from qpmpi.formats.outputs import claim

MAX_SIGMA, MAX_CASE_SIGMA = 10_000, 500
DEFAULT_PLANES, MAX_PLANES = 12, 100

Picture = str | os.PathLike[str] | None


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
) -> list[dict[str, Any]]:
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
    if plot is not None:
        of_case = () if case is None else files_of_case(load_case(case).to_dict())
        claim(plot, inputs=[case, phase, *of_case])
    if case is not None:
        case, notes = on_real_lattices(load_case(case))
        _warn(*notes)
    if sigma is not None:
        for key, value in (("near", near), ("vary", vary), ("all_angles", all_angles or None)):
            if value is not None:
                raise InputError("is for a list of angles, and sigma lists planes", "keep one", key=key)
        return _planes(*case_of_planes(case, axis, phase), sigma, count, plot)
    if phase is not None or count is not None:
        key = "count" if phase is None else "phase"
        raise InputError("is for the planes of one coincidence", "give sigma too", key=key)
    if (case is None) == (axis is None):
        raise InputError("give either a case or an axis, such as --axis 1 0 0, and not both")
    if case is not None:
        entries = _of_case(load_case(case), max_sigma, near, vary, plot)
    elif vary is not None or near == "case":
        raise InputError("vary, and near without an angle, need a case", "with an axis, give near an angle")
    else:
        entries = _about_axis(given_axis(axis), max_sigma, near, all_angles, plot)
    return [{key: value for key, value in each._asdict().items() if value is not None} for each in entries]


def _about_axis(axis: Axis, max_sigma: int, near: Any, all_angles: bool, plot: Picture) -> list[Entry]:
    max_sigma = whole_number("max_sigma", max_sigma, 1, MAX_SIGMA)
    target = None if near is None else number("near", near, -1e6, 1e6)
    entries = axis.table(max_sigma, target, all_angles=all_angles)
    if plot is not None:
        if not entries:
            remedy = "raise max_sigma, or give near an angle"
            raise InputError("there is no coincidence to draw", remedy, key="plot")
        angle = entries[0].angle if target is None else target
        _draw(plot, axis.twisted(angle), "", f"{angle:.6g}° about [{' '.join(map(str, axis.indices))}]")
    return entries


def _of_case(case: Case, max_sigma: int, near: Any, vary: str | None, plot: Picture) -> list[Entry]:
    max_sigma = whole_number("max_sigma", max_sigma, 1, MAX_CASE_SIGMA)
    vary = str(vary or coincidences.usual_angle(case)).lower()
    if vary not in ("twist", "tilt", "angle"):
        raise InputError(f"{vary!r} cannot be used", "give twist, tilt or angle", key="vary")
    searched, key = coincidences.as_twist_or_tilt(case, vary)
    angles = angles_of(searched)
    target = None if near is None else angles[key] if near == "case" else number("near", near, -1e6, 1e6)
    entries = coincidences.angle_table(searched, key, max_sigma, target)
    notes = boundary_notes(case, files_as_given=True, near=False)
    _warn(cell_note(case), *notes, coincidences.columns_note(searched, key))
    if plot is not None:
        # A pure tilt is seen along its axis, and so is an angle; anything else across the interface.
        subject = boundary_of(case, files_as_given=True).name
        if vary == "angle":
            subject += ", seen along the axis"
        normal = 1 if vary == "tilt" and not angles["twist"] else 0
        _draw(plot, place_crystals(searched, columns=True), case.name, subject, normal)
    return entries


def _planes(
    case: Case, phase_keys: dict[str, Any], sigma: int, count: int | None, plot: Picture
) -> list[Any]:
    sigma = whole_number("sigma", sigma, 2, MAX_NAMED_SIGMA)
    count = DEFAULT_PLANES if count is None else whole_number("count", count, 1, MAX_PLANES)
    if not (entries := list(coincidences.plane_table(case, sigma, count))):
        raise InputError(f"its planes all have indices over {MAX_INDEX}", "choose a lower one", key="sigma")
    _warn(cell_note(case), *seed_of(case.left).notes)
    if plot is not None:
        crystals = place_crystals(load_case(case, {"interface.angle": entries[0].angle}), columns=True)
        _draw(plot, crystals, case.name, f"Sigma {sigma}, {entries[0].angle:.6g}°, seen along the axis")
    return [each._asdict() | {"keys": phase_keys | each.keys} for each in entries]


def _warn(*notes: str | None) -> None:
    for note in filter(None, notes):
        logging.getLogger("qpmpi").warning("%s", note)


def _draw(path: Any, crystals: tuple[Crystal, Crystal], name: str, subject: str, normal: int = 0) -> None:
    from qpmpi.views.two_lattices import draw_dichromatic

    draw_dichromatic(path, *crystals, normal=normal, name=name, subject=subject)
