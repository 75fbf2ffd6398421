"""The rows of `csl` for one Sigma: its boundary planes, with the keys that name each."""

import itertools
from typing import Any

from qpmpi.case.forms import FORMS
from qpmpi.case.material import METAL_PHASES
from qpmpi.case.numbers import whole_number
from qpmpi.case.reading import CaseLike, load_case
from qpmpi.case.schema import MAX_NAMED_SIGMA, Case
from qpmpi.case.values import convert
from qpmpi.crystallography.coincidence import exact_expression
from qpmpi.crystallography.miller import MAX_INDEX
from qpmpi.errors import InputError
from qpmpi.field.model.boundary import describe_boundary
from qpmpi.field.model.boundary_planes import boundary_planes
from qpmpi.field.model.grains import are_alike, lattices
from qpmpi.field.model.orientations import sigma_turns, vector_of

MAX_PLANES = 100

#: Overrides that leave of a case its phases, in one orientation
UNTURNED = dict.fromkeys(
    (*itertools.chain(*FORMS.values()), "interface.plane", "interface.twist", "interface.tilt")
)


def case_of_planes(case: CaseLike | None, axis: Any, phase: str | None) -> tuple[Case, dict[str, Any]]:
    """The phases and the axis whose planes are wanted, as a case; and the keys that ``phase`` stands for."""
    if case is not None and phase is not None:
        raise InputError("stands in place of a case, and both are given", "keep one", key="phase")
    source = load_case({} if case is None else case)
    if (axis := source.interface.axis if axis is None else axis) is None:
        raise InputError("needs an axis", "give one, such as --axis 0 0 1", key="sigma")
    keys: dict[str, Any] = {}
    try:
        if case is None and (phase is not None or len(convert("interface.axis", axis)) == 4):
            phase = convert("left.phase", phase or "hcp")
            keys = {"left.phase": phase, "right.phase": phase}
            keys |= {"model.gamma": METAL_PHASES[phase]} if phase in METAL_PHASES else {}
        return load_case(source, UNTURNED | keys | {"interface.axis": axis, "interface.angle": 0}), keys
    except InputError as error:
        raise error.replace(key=error.key.partition(".")[2] or error.key) from None


def plane_rows(case: Case, phase_keys: dict[str, Any], sigma: int, count: int) -> list[dict[str, Any]]:
    sigma = whole_number("sigma", sigma, 2, MAX_NAMED_SIGMA)
    count = whole_number("count", count, 1, MAX_PLANES)
    left, right = lattices(case, files_as_given=True)
    if not are_alike(case):
        raise InputError(
            f"lists the planes between grains of one phase, but these are {left.name} and {right.name}",
            "leave it out, and try --near",
            key="sigma",
        )
    axis, rows = vector_of(case, "interface.axis", left), []
    turns = sigma_turns(left, right, axis, sigma, "sigma")
    indices = [int(index) if index.is_integer() else index for index in case.interface.axis or ()]
    for found in itertools.islice(boundary_planes(left, axis, turns), count):
        expression = exact_expression(found.angle)
        turn = {"interface.sigma": sigma} if found.is_named else {"interface.angle": expression}
        keys = {"interface.axis": indices, **turn, "interface.plane": found.plane}
        boundary = describe_boundary(load_case(case, keys), files_as_given=True)
        rows.append(
            {"sigma": sigma, "angle": found.angle, "expression": expression, "area": found.area}
            | {key: boundary[key] for key in ("left_plane", "right_plane", "character", "name")}
            | {"keys": phase_keys | keys}
        )
    if not rows:
        raise InputError(f"its planes all have indices over {MAX_INDEX}", "choose a lower one", key="sigma")
    return rows
