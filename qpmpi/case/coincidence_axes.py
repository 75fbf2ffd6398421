"""The axis and the phases whose coincidences `qpmpi.csl` is to list, from its arguments."""

import math
from typing import Any

import numpy as np

from qpmpi.case.forms import NAMING_KEYS
from qpmpi.case.indices import vector
from qpmpi.case.material import METAL_PHASES
from qpmpi.case.numbers import whole_number
from qpmpi.case.reading import CaseLike, load_case
from qpmpi.case.schema import Case
from qpmpi.case.values import convert
from qpmpi.crystallography.csl import Axis
from qpmpi.crystallography.miller import MAX_INDEX
from qpmpi.errors import InputError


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
        unturned = dict.fromkeys(NAMING_KEYS)
        return load_case(source, unturned | keys | {"interface.axis": axis, "interface.angle": 0}), keys
    except InputError as error:
        raise error.replace(key=error.key.partition(".")[2] or error.key) from None


def given_axis(axis: Any) -> Axis:
    """A cubic axis, or the hexagonal [0001], in lowest terms."""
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
