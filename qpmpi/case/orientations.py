"""From the keys that name a boundary, in any of their forms, to the rotation of each grain.

Nothing here relaxes or solves: the lattices are given.
"""

import math
from collections.abc import Callable

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.case.expression import evaluate
from qpmpi.case.reading import given_keys
from qpmpi.case.schema import Case, angles_of, form_of
from qpmpi.case.values import MILLER_KEYS, has_other_brackets
from qpmpi.crystallography.boundary_planes import named_turn
from qpmpi.crystallography.lattice import Lattice, both_translations
from qpmpi.crystallography.miller import direction, direction_indices, listed, plane_normal, written
from qpmpi.crystallography.relationships import RELATIONSHIPS, parallel_frames
from qpmpi.crystallography.rotations import about, from_bunge, turn, upright
from qpmpi.crystallography.sigma import turns_with_sigma
from qpmpi.errors import InputError

Pair = tuple[Floats, Floats]

# The cosine between x and y that passes in silence, and the one that rounding to four decimals can explain.
_PERPENDICULAR, _ROUNDED = 1e-6, 5e-4


def orientations(case: Case, left: Lattice, right: Lattice) -> Pair:
    """The rotations that take each grain from its own frame to that of the interface."""
    first, second = before_turning(case, left, right)
    return turn(-1, **angles_of(case)) @ first, turn(1, **angles_of(case)) @ second


def before_turning(case: Case, left: Lattice, right: Lattice) -> Pair:
    """The same before the twist and the tilt."""
    return _FORMS[form_of(case)](case, left, right)


def rounding_notes(case: Case, left: Lattice, right: Lattice) -> list[str]:
    """A note for each grain whose y had to be made perpendicular to its x."""
    notes = []
    for side, lattice in (("left", left), ("right", right)):
        x, y = _typed_axes(case, side, lattice)
        if y is None or abs(x @ y) <= _PERPENDICULAR:
            continue
        note = (
            f"{side}.{'plane' if getattr(case, side).plane else 'x'} and {side}.y are "
            f"{math.degrees(math.acos(x @ y)):.7g} degrees apart, so y was made perpendicular to x"
        )
        whole = [direction_indices(lattice.cell, vector, _ROUNDED) for vector in (x, y)]
        exact = [direction(lattice.cell, indices) for indices in whole if indices]
        if len(exact) == 2 and abs(exact[0] @ exact[1]) < 1e-12:
            note += f"; if you mean x = {whole[0]} and y = {whole[1]}, give those, which are exact"
        notes.append(note)
    return notes


def vector_of(case: Case, key: str, lattice: Lattice) -> Floats:
    """The unit vector that a key's Miller indices stand for: along a direction, or normal to a plane."""
    table, name = key.split(".")
    indices = getattr(getattr(case, table), name)
    meant, other = (plane_normal, direction) if MILLER_KEYS[key] == "plane" else (direction, plane_normal)
    vector, typed = meant(lattice.cell, indices, key), given_keys(case).get(key)
    if has_other_brackets(key, typed) and np.linalg.norm(vector - other(lattice.cell, indices, key)) > 1e-9:
        instead = (
            {} if table == "interface" else {"x": f", or give {table}.plane", "plane": f", or give {table}.x"}
        )
        raise InputError(
            f"is a {MILLER_KEYS[key]}, but {typed} has the other kind of brackets, and in {lattice.name} "
            f"{written(indices, '[]')} is not normal to {written(indices, '()')}",
            f"write {written(indices, '()' if meant is plane_normal else '[]')}{instead.get(name, '')}",
            key=key,
        )
    return vector


def named_angle(case: Case, left: Lattice, right: Lattice) -> float:
    """The angle about ``interface.axis``, whether the case gives it or its Sigma."""
    if case.interface.angle is not None:
        return evaluate(case.interface.angle)
    axis, normal = _axis_and_normal(case, left)
    angles = sigma_turns(left, right, axis, case.interface.sigma or 1, "interface.sigma")
    return named_turn(angles, axis, normal, left.group)


def sigma_turns(left: Lattice, right: Lattice, axis: Floats, sigma: int, key: str) -> list[float]:
    """The angles about an axis of the left crystal that have this Sigma. There is one, or else an error."""
    cells = both_translations(left, right)
    turns = [] if cells is None else turns_with_sigma(cells[0], _aligned(left, right) @ cells[1], axis, sigma)
    if turns:
        return turns
    indices = direction_indices(left.cell, axis)
    phases = f"{left.name} has" if left.name == right.name else f"{left.name} and {right.name} have"
    lengths = np.linalg.norm(left.cell, axis=0)
    remedy = "`qpmpi csl` lists the coincidences, and interface.angle takes any angle"
    if left.rank == 3 and not np.allclose(lengths, lengths[0]):
        phases = f"at c/a = {lengths[2] / lengths[0]:.6g}, {phases}"
        remedy += "; a twin is periodic at any c/a, and is named by its plane with interface.twin"
    if indices is None and (near := direction_indices(left.cell, axis, _ROUNDED)):
        remedy = f"if you mean {written(near, '[]')}, give those whole indices"
    where = f"about {written(indices, '[]')}" if indices else "about an irrational axis"
    raise InputError(f"{phases} no Sigma {sigma} coincidence {where}", remedy, key=key)


def _typed_axes(case: Case, side: str, lattice: Lattice) -> tuple[Floats, Floats | None]:
    """A grain's x, and its y unless that is left to the rule."""
    grain = getattr(case, side)
    x = vector_of(case, f"{side}.{'plane' if grain.plane else 'x'}", lattice)
    # The default pair suits any cell, whether it is typed or not.
    is_default = f"{side}.y" not in given_keys(case) or (grain.x == (1, 0, 0) and not grain.plane)
    return x, None if grain.y == (0, 1, 0) and is_default else vector_of(case, f"{side}.y", lattice)


def _by_directions(case: Case, left: Lattice, right: Lattice) -> Pair:
    def frame(side: str, lattice: Lattice) -> Floats:
        grain, (x, y) = getattr(case, side), _typed_axes(case, side, lattice)
        if y is None:
            return _across(lattice, x)
        is_rounded = any(index != round(index) for index in (*(grain.plane or grain.x), *grain.y))
        if abs(x @ y) > (_ROUNDED if is_rounded else _PERPENDICULAR):
            other = f"the normal of {written(grain.plane, '()')}" if grain.plane else f"x = {listed(grain.x)}"
            raise InputError(
                f"{listed(grain.y)} is not perpendicular to {other} (they are "
                f"{np.degrees(np.arccos(np.clip(x @ y, -1, 1))):.6g} degrees apart)",
                "give a direction in the plane of the interface, or leave y out",
                key=f"{side}.y",
            )
        return upright(x, y)

    return frame("left", left), frame("right", right)


def _by_euler_angles(case: Case, left: Lattice, right: Lattice) -> Pair:
    normal = direction(np.eye(3), case.interface.normal or (1, 0, 0), "interface.normal")
    sample = upright(normal, *np.eye(3)[1:])
    first, second = from_bunge(np.array([case.left.euler, case.right.euler]))
    return sample @ first.T @ left.axes, sample @ second.T @ right.axes


def _axis_and_normal(case: Case, left: Lattice) -> Pair:
    axis = vector_of(case, "interface.axis", left)
    return axis, vector_of(case, "interface.plane", left) if case.interface.plane else axis


def _by_axis(case: Case, left: Lattice, right: Lattice) -> Pair:
    axis, normal = _axis_and_normal(case, left)
    first = _across(left, normal, axis)
    return first, first @ about(axis, named_angle(case, left, right)) @ _aligned(left, right)


def _by_twin_plane(case: Case, left: Lattice, right: Lattice) -> Pair:
    first = _across(left, vector_of(case, "interface.twin", left))
    return first, np.diag([1.0, -1, -1]) @ first @ _aligned(left, right)


def _by_relationship(case: Case, left: Lattice, right: Lattice) -> Pair:
    name = str(case.interface.relationship)
    if (frames := parallel_frames(name, left, right)) is None:
        one, other = (kind.replace("hexagonal", "hcp") for kind in RELATIONSHIPS[name])
        raise InputError(
            f"{name.title()} relates {one} to {other}, but the phases are {left.name} and {right.name}",
            f'set left.phase and right.phase to "{one}" and "{other}", in either order',
            key="interface.relationship",
        )
    if case.interface.plane is None:
        return frames
    normal, parallel = vector_of(case, "interface.plane", left), frames[0][1]
    first = upright(normal, parallel) if abs(parallel @ normal) < _PERPENDICULAR else _across(left, normal)
    return first, first @ frames[0].T @ frames[1]


def _across(lattice: Lattice, x: Floats, *preferred: Floats) -> Floats:
    """The frame with this x, whose y comes from a preferred vector, or from [0, 1, 0], or from [0, 0, 1]."""
    return upright(x, *preferred, *lattice.cell.T[1:])


def _aligned(left: Lattice, right: Lattice) -> Floats:
    """The rotation that lays the right crystal's axes along the left one's."""
    return left.axes.T @ right.axes


_FORMS: dict[str, Callable[[Case, Lattice, Lattice], Pair]] = {
    "directions": _by_directions,
    "euler": _by_euler_angles,
    "axis": _by_axis,
    "twin": _by_twin_plane,
    "relationship": _by_relationship,
}
