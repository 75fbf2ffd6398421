"""A case's boundary said back in crystallographers' terms, whichever way the case named it."""

from typing import Any

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.case.expression import evaluate
from qpmpi.case.reading import load_case
from qpmpi.case.schema import Case, angles_of, form_of
from qpmpi.crystallography.coincidence import HINT_DEGREES, HINT_SIGMA, coincidence_hint, exact_expression
from qpmpi.crystallography.crystal import Crystal
from qpmpi.crystallography.five_parameters import (
    TOLERANCE,
    character,
    disorientation,
    five_parameters,
    layer_equivalents,
    tilts,
)
from qpmpi.crystallography.lattice import Lattice, both_translations
from qpmpi.crystallography.miller import Indices, direction_indices, plane_indices, whole_multiple, written
from qpmpi.crystallography.rotations import axis_and_angle
from qpmpi.crystallography.sigma import nearest_coincidence, sigma_of
from qpmpi.errors import InputError
from qpmpi.field.model.grains import are_alike, lattices, seed_of
from qpmpi.field.model.orientations import before_turning, orientations, rounding_notes, vector_of


def describe_boundary(case: Case, *, files_as_given: bool = False) -> dict[str, Any]:
    """The ``boundary`` of a summary, as JSON. docs/naming.md has its keys.

    ``files_as_given`` is for the commands that do not relax a structure file's cell.
    """
    left, right = lattices(case, files_as_given=files_as_given)
    first, second = orientations(case, left, right)
    unturned = before_turning(case, left, right)
    cells = both_translations(left, right)
    found: dict[str, Any] = {
        "name": "",
        "character": "mixed",
        "sigma": cells and sigma_of(first @ cells[0], second @ cells[1]),
        "angle": None,
        "axis": None,
        "left_plane": _plane(left, first[0]),
        "right_plane": _plane(right, second[0]),
        "left_y": _direction(left, unturned[0][1]),
        "right_y": _direction(right, unturned[1][1]),
    }
    if not are_alike(case):
        return found | {"name": _unlike_name(case, left, right, found)}

    # The axis that the case itself speaks of, which the answer keeps where it can.
    named = unturned[0][1] if angles_of(case)["tilt"] else None
    if case.interface.axis:
        named = vector_of(case, "interface.axis", left)
    equivalents, normal = _equivalents(left, right, first, second)
    kind = character(equivalents, normal)
    axes, angle = disorientation(equivalents)
    if kind == "twist":
        axes = axes[np.linalg.norm(np.cross(axes, normal), axis=1) < TOLERANCE]
    elif (lying := np.abs(axes @ normal) < TOLERANCE).any():
        axes = axes[lying]
    axis = normal if kind == "none" else min(axes, key=lambda axis: _plainness(left, axis, named))
    found |= {"character": kind, "angle": _tidy(angle), "axis": _direction(left, axis)}
    return found | {"name": _like_name(left, found, tilts(equivalents, normal), named)}


def boundary_lines(boundary: dict[str, Any]) -> list[tuple[str, object]]:
    """The rows in which `plan` says a boundary back."""
    planes, ys = (
        " | ".join(written(boundary[f"{side}_{key}"], brackets) for side in ("left", "right"))
        for key, brackets in (("plane", "()"), ("y", "[]"))
    )
    return [("boundary", boundary["name"]), ("planes", planes), ("y", f"{ys}, before any twist and tilt")]


def boundary_notes(case: Case, *, files_as_given: bool = False, near: bool = True) -> list[str]:
    """What a user should know of how the case was read: its files, rounded vectors, `near_coincidence`."""
    hint = near_coincidence(case, files_as_given=files_as_given) if near else None
    rounded = rounding_notes(case, *lattices(case, files_as_given=files_as_given))
    on_files = (note for grain in (case.left, case.right) for note in seed_of(grain).notes)
    return [note for note in dict.fromkeys((hint, *rounded, *on_files)) if note]


def near_coincidence(case: Case, *, files_as_given: bool = False) -> str | None:
    """Advice if the grains are very near a coincidence of low Sigma, but not on it."""
    left, right = lattices(case, files_as_given=files_as_given)
    if (cells := both_translations(left, right)) is None:
        return None
    first, second = orientations(case, left, right)
    placed, angles = (first @ cells[0], second @ cells[1]), angles_of(case)
    nearest = nearest_coincidence(*placed, HINT_SIGMA, 2 * HINT_DEGREES)
    if nearest is None or sigma_of(*placed):
        return None
    if any(angles.values()):
        one, other = (Crystal(cell, np.zeros((1, 3)), ("",)) for cell in placed)
        if hint := coincidence_hint(one, other, **angles):
            return hint
    sigma, correction = nearest
    about, gap = axis_and_angle(correction)
    if gap > HINT_DEGREES + 1e-9:
        return None
    fault = f"{gap:.2g} degrees from the Sigma {sigma} coincidence, and is treated as quasiperiodic"
    if case.interface.angle is not None and not any(angles.values()):
        typed, sense = evaluate(case.interface.angle), about @ first @ vector_of(case, "interface.axis", left)
        if abs(sense) > 1 - 1e-9:
            exact = exact_expression(typed + float(np.sign(sense) * gap))
            return f'angle = {typed:.15g} is {fault}; for the periodic interface, write angle = "{exact}"'
    return f"the misorientation is {fault}{_exact_keys(left, right, first, correction @ second)}"


def is_perfect_but_for(case: Case, key: str) -> bool:
    """Whether the case is one perfect crystal where its angle ``key``, such as "interface.twist", is 0."""
    case = load_case(case, {key: 0})
    same = all(getattr(case.left, k) == getattr(case.right, k) for k in ("phase", "mean_density", "cell"))
    try:
        return same and bool(np.allclose(*orientations(case, *lattices(case))))
    except InputError:  # the phase does not exist
        return False


def _equivalents(left: Lattice, right: Lattice, first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """Every rotation that turns the left grain into the right, and the normal, in the left one's frame."""
    misorientation, normal = five_parameters(first, second @ right.axes.T @ left.axes)
    if left.rank == 0:
        return np.eye(3)[None], normal
    if left.rank == 1:
        across = left.basis[:, 0] / np.linalg.norm(left.basis[:, 0])
        return layer_equivalents(misorientation, normal, across), normal
    return misorientation @ left.group, normal


def _exact_keys(left: Lattice, right: Lattice, first: Floats, second: Floats) -> str:
    """How to write the coincidence at which these rotations place the grains."""
    misorientation, normal = five_parameters(first, second @ right.group @ right.axes.T @ left.axes)
    axes, angles = axis_and_angle(misorientation)
    angle = angles.min()
    axis = direction_indices(left.cell, axes[angles.argmin()] if angle > 1e-6 else left.cell[:, 2])
    plane = plane_indices(left.cell, normal, np.radians(2 * HINT_DEGREES))
    if axis is None:
        return ""
    keys = f'axis = "{written(axis, "[]")}", angle = "{exact_expression(float(angle))}" and '
    keys += f'plane = "{written(plane, "()")}"' if plane else "a plane of whole indices"
    return f"; for the periodic interface, name it in [interface] by {keys} alone"


def _like_name(
    lattice: Lattice, found: dict[str, Any], in_plane: tuple[Floats, Floats], named: Floats | None
) -> str:
    kind, angle, axis = found["character"], found["angle"], found["axis"]
    planes = [found["left_plane"]] + [found["right_plane"]] * (kind in ("tilt", "mixed"))
    rational = lattice.rank > 1 and all(isinstance(plane[0], int) for plane in planes)
    where = "|".join(written(plane, "()") for plane in planes) * rational
    if kind == "none":
        return f"{lattice.name} {where} with no misorientation".replace("  ", " ")
    if kind == "twist" and not where:
        where = written(axis, "[]")
    tail = f" about {written(axis, '[]')}" * (kind == "mixed")
    if "tilt" in kind and len(in_plane[0]):
        # A turn about an axis is also the rest of a full turn about the opposite one.
        turns = [*zip(*in_plane, strict=True), *zip(-in_plane[0], 360 - in_plane[1], strict=True)]
        turns = [turn for turn in turns if turn[1] < 180 + 1e-6]
        if lattice.rank == 1:
            turns = [min(turns, key=lambda turn: turn[1])]
        along, angle = min(turns, key=lambda turn: _plainness(lattice, turn[0], named, turn[1]))
        where += written(_direction(lattice, along), "[]")
        if abs(angle - found["angle"]) > 1e-6:
            tail = f" (disorientation {_degrees(found['angle'])})"
    words = [f"Sigma {found['sigma']}"] * bool(found["sigma"]) + [where] * bool(where) + [kind]
    return f"{' '.join(words)}, {_degrees(angle)} degrees{tail}"


def _unlike_name(case: Case, left: Lattice, right: Lattice, found: dict[str, Any]) -> str:
    name = " | ".join(
        lattice.name + f" {written(found[key], '()')}" * (lattice.rank > 0)
        for lattice, key in ((left, "left_plane"), (right, "right_plane"))
    )
    parts = [name]
    if form_of(case) == "relationship":
        parts.append(str(case.interface.relationship).title())
    elif left.rank and right.rank:
        parts.append(f"{written(found['left_y'], '[]')} along {written(found['right_y'], '[]')}")
    turns = [f"{key} {_degrees(angle)} degrees" for key, angle in angles_of(case).items() if angle]
    return ", ".join(parts + [f"then {' and '.join(turns[::-1])}"] * bool(turns))


def _plainness(lattice: Lattice, axis: Floats, named: Floats | None, angle: float = 0) -> tuple[float, ...]:
    """Orders turns: first about the named axis, last a half turn, and else by the period along the axis.

    Of two opposite axes, one with no positive index comes second.
    """
    indices = whole_multiple(np.linalg.solve(lattice.cell, axis))
    period = np.inf if indices is None else round(float(np.linalg.norm(lattice.cell @ indices)), 6)
    overlap = 0.0 if named is None else float(axis @ named)
    negative = max(direction_indices(lattice.cell, axis) or [1]) <= 0
    return (overlap < 1 - 1e-10, overlap > -1 + 1e-10, angle > 180 - 1e-6, period, negative, round(angle, 6))


def _plane(lattice: Lattice, normal: Floats) -> Indices:
    return plane_indices(lattice.cell, normal) or _unit_vector(lattice, normal)


def _direction(lattice: Lattice, vector: Floats) -> Indices:
    return direction_indices(lattice.cell, vector) or _unit_vector(lattice, vector)


def _unit_vector(lattice: Lattice, vector: Floats) -> list[float]:
    return list(((lattice.axes @ vector).round(14) + 0.0).tolist())


def _tidy(angle: float) -> float:
    return float(round(angle)) if abs(angle - round(angle)) < 1e-11 else angle


def _degrees(angle: float) -> str:
    return f"{round(angle, 2):g}" if abs(angle) >= 0.1 else f"{angle:.2g}"
