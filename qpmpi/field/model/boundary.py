"""A case's boundary said back in crystallographers' terms, whichever way the case named it."""

from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.case.expression import evaluate
from qpmpi.case.orientations import before_turning, orientations, rounding_notes, vector_of
from qpmpi.case.radians import ANGLE_KEYS, EULER_KEYS, radians_notes
from qpmpi.case.reading import load_case
from qpmpi.case.schema import Case, angles_of, dotted
from qpmpi.crystallography.csl import exact_expression, twisted_and_tilted
from qpmpi.crystallography.miller import written
from qpmpi.crystallography.naming import Boundary, Placement
from qpmpi.crystallography.rotations import about, axis_and_angle, turn
from qpmpi.crystallography.sigma import angles_giving, nearest_coincidence, sigma_of
from qpmpi.errors import InputError
from qpmpi.field.model.grains import are_alike, are_identical, lattices, seed_of

_NEAR_DEGREES, _NEAR_SIGMA = 0.05, 99
_SAME_RATIO = 1e-3


def _placement(case: Case, files_as_given: bool) -> Placement:
    both = lattices(case, files_as_given=files_as_given)
    return Placement(*both, orientations(case, *both), before_turning(case, *both))


def boundary_of(case: Case, *, files_as_given: bool = False) -> Boundary:
    """``files_as_given`` is for the commands that do not relax a structure file's cell."""
    placed = _placement(case, files_as_given)
    if not are_alike(case):
        return placed.unlike_boundary(case.interface.relationship, angles_of(case))
    if case.interface.axis:
        return placed.like_boundary(vector_of(case, "interface.axis", placed.left))
    return placed.like_boundary(placed.unturned[0][1] if angles_of(case)["tilt"] else None)


def describe_boundary(case: Case, *, files_as_given: bool = False) -> dict[str, Any]:
    """The same as JSON, for a summary."""
    return asdict(boundary_of(case, files_as_given=files_as_given))


def boundary_lines(boundary: dict[str, Any]) -> list[tuple[str, object]]:
    """The rows in which `plan` says a boundary back."""
    planes, ys = (
        " | ".join(written(boundary[f"{side}_{key}"], brackets) for side in ("left", "right"))
        for key, brackets in (("plane", "()"), ("y", "[]"))
    )
    return [("boundary", boundary["name"]), ("planes", planes), ("y", f"{ys}, before any twist and tilt")]


def boundary_notes(case: Case, *, files_as_given: bool = False, near: bool = True) -> list[str]:
    """What a user should know of how the case was read: its files, vectors and angles, and any hint."""
    hint = near_coincidence(case, files_as_given=files_as_given) if near else None
    rounded = rounding_notes(case, *lattices(case, files_as_given=files_as_given))
    on_files = (note for grain in (case.left, case.right) for note in seed_of(grain).notes)
    misfit = None if files_as_given else _misfit_note(case)
    typed = dotted(case.to_dict())
    on_angles = radians_notes({key: [typed.get(key)] for key in (*EULER_KEYS, *ANGLE_KEYS)})
    return [note for note in dict.fromkeys((hint, *rounded, *on_files, misfit, *on_angles)) if note]


def _misfit_note(case: Case) -> str | None:
    """A warning if the ratio of two structure files' lattice constants is not the one in the model."""
    left, right = seed_of(case.left), seed_of(case.right)
    if not left.angstroms or not right.angstroms:
        return None
    sizes = [float(np.linalg.norm(lattice.a)) for lattice in lattices(case)]
    in_files, in_model = right.angstroms / left.angstroms, sizes[1] / sizes[0]
    if abs(in_model / in_files - 1) < _SAME_RATIO:
        return None
    return (
        f"{left.name} and {right.name} have the lattice constants {left.angstroms:.5g} and "
        f"{right.angstroms:.5g} angstroms, but the field model drops their misfit of {in_files - 1:.1%}: "
        f"there their ratio is {in_model:.4f}; left.cell and right.cell fix both cells, in the model's units"
    )


def near_coincidence(case: Case, *, files_as_given: bool = False) -> str | None:
    """Advice if the grains are very near a coincidence of low Sigma, but not on it."""
    placed = _placement(case, files_as_given)
    if (cells := placed.cells) is None or sigma_of(*cells):
        return None
    if (nearest := nearest_coincidence(*cells, _NEAR_SIGMA, 2 * _NEAR_DEGREES)) is None:
        return None
    sigma, correction = nearest
    fault = f"degrees from the Sigma {sigma} coincidence, and is treated as quasiperiodic"
    typed, exact = _exact_angles(case, placed, correction)
    gaps = {key: abs(exact[key] - typed[key]) for key in exact if abs(exact[key] - typed[key]) > 1e-11}
    if gaps and max(gaps.values()) <= _NEAR_DEGREES + 1e-9:
        given = " and ".join(f"{key} = {typed[key]:.15g}" for key in gaps)
        wanted = " and ".join(f'{key} = "{exact_expression(exact[key])}"' for key in gaps)
        return f"{given} is {max(gaps.values()):.2g} {fault}; for the periodic interface, write {wanted}"
    if (gap := axis_and_angle(correction)[1]) > _NEAR_DEGREES + 1e-9:
        return None
    return f"the misorientation is {gap:.2g} {fault}{placed.advice_on_keys(correction, 2 * _NEAR_DEGREES)}"


def _exact_angles(
    case: Case, placed: Placement, correction: Floats
) -> tuple[dict[str, float], dict[str, float]]:
    """The case's angles by their keys, and those that turn the right grain by a correction, if any do."""
    typed, exact = angles_of(case), None
    if any(typed.values()):
        wanted = turn(-1, **typed).T @ correction @ turn(1, **typed)
        exact = angles_giving(wanted, twisted_and_tilted, np.array([typed["twist"], typed["tilt"]]))
    elif case.interface.angle is not None:
        typed = {"angle": evaluate(case.interface.angle)}
        turns = partial(about, placed.rotations[0] @ vector_of(case, "interface.axis", placed.left))
        exact = angles_giving(correction @ turns(typed["angle"]), turns, np.array([typed["angle"]]))
    return typed, dict(zip(typed, exact or (), strict=False))


def is_perfect_but_for(case: Case, key: str) -> bool:
    """Whether the case is one perfect crystal where its angle ``key``, such as "interface.twist", is 0."""
    case = load_case(case, {key: 0})
    try:
        return are_identical(case) and bool(np.allclose(*orientations(case, *lattices(case))))
    except InputError:  # The phase does not exist.
        return False
