"""Directions in a relaxed boundary, between its frame and the Miller indices of its left grain."""

import re
from collections.abc import Sequence

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.atoms.relaxed import RelaxedBoundary
from qpmpi.case.numbers import numbers
from qpmpi.crystallography.integer import reduced
from qpmpi.errors import InputError

_LARGEST_INDEX = 40
_WANTED = "x, y, z, three components such as 0,1,1, or a direction of the left grain such as [1-10]"


def periods_of(boundary: RelaxedBoundary) -> Floats:
    """(period, 3): the shortest first."""
    if boundary.is_patch:
        return np.asarray(boundary.atoms.cell.array[boundary.atoms.pbc])
    periods = reduced(boundary.atoms.cell.array[1:].T).T
    return np.asarray(periods[np.argsort(np.linalg.norm(periods, axis=1).round(6), kind="stable")])


def direction_from(boundary: RelaxedBoundary, given: str | Sequence[float], key: str) -> Floats:
    """The unit vector that a user means."""
    text = given.strip().lower() if isinstance(given, str) else ""
    if text in ("x", "y", "z"):
        return np.asarray(np.eye(3)["xyz".index(text)])
    if inside := re.fullmatch(r"\[([-\d\s,]{3,40})\]", text) or re.fullmatch(r"((?:-?\d){3,4})", text):
        word = r"-?\d+" if re.search(r"[\s,]", inside[1].strip()) else r"-?\d"
        indices = np.array(re.findall(word, inside[1]), dtype=float)
        if len(indices) == 4 and boundary.bulks[0].phase == "hcp" and not indices[:3].sum():
            indices = np.append(indices[:2] - indices[2], indices[3])
        vector = boundary.bulks[0].crystal.cell @ indices if len(indices) == 3 else np.zeros(3)
    else:
        vector = numbers(key, re.split(r"[\s,]+", text) if text else given, (3,), _WANTED)
    if not np.linalg.norm(vector) > 1e-9:
        raise InputError(f"{given!r} is no direction", f"give {_WANTED}", key=key)
    return np.asarray(vector / np.linalg.norm(vector))


def miller_name(boundary: RelaxedBoundary, vector: Floats) -> str | None:
    """Such as "[1-10]", with four indices for HCP; None if it is along no short row of the left grain."""
    indices = np.linalg.solve(boundary.bulks[0].crystal.cell, vector)
    if boundary.bulks[0].phase == "hcp":
        u, v, w = indices
        indices = np.array([2 * u - v, 2 * v - u, -u - v, 3 * w])
    multiples = np.outer(np.arange(1, _LARGEST_INDEX + 1), indices / np.abs(indices).max())
    whole = np.rint(multiples[np.abs(multiples - np.rint(multiples)).max(axis=1) < 1e-4]).astype(int)
    if not len(whole):
        return None
    row = whole[0] * np.sign(whole[0][np.flatnonzero(whole[0])[0]])
    return "[" + (" " if np.abs(row).max() > 9 else "").join(map(str, row)) + "]"
