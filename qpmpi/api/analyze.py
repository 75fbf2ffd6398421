"""Measure a result."""

import logging
from collections.abc import Sequence
from typing import Any

from qpmpi.api.source import answer_of
from qpmpi.case.numbers import number
from qpmpi.errors import InputError
from qpmpi.field.analysis.atoms import DEFAULT_THRESHOLD
from qpmpi.field.analysis.field import FieldLike
from qpmpi.field.analysis.measurements import measurements_of
from qpmpi.field.analysis.window import MAX_SIZE
from qpmpi.storage.reading import StoredResult, has_atoms

_OF_ANY_RESULT = ("name", "converged", "accuracy_met", "boundary")
_OF_A_FIELD = (
    *("dimension", "x", "centre", "size", "threshold", "levels", "rotation_order", "exact_rotation_order"),
    *("periods", "interface_position", "interface_width", "network", "atom_density", "epsilon", "agreement"),
    *("patches", "sequences", "atoms", "atoms_3d"),
)


def analyze(
    result: FieldLike,
    *,
    x: float = 0.0,
    centre: Sequence[float] = (0.0, 0.0),
    size: float | None = None,
    threshold: float = DEFAULT_THRESHOLD,
    epsilon: float | None = None,
    levels: int = 3,
    box: float | None = None,
    boundary_phase: int | None = None,
) -> dict[str, Any]:
    """The spectrum, atoms and symmetry of a result, as `qpmpi analyze --json` gives them.

    ``result`` is a run's folder, its result.h5 or a `Field`. A metal's relaxed atoms are described under
    ``relaxed_atoms``, in angstroms. The other keys are the field's, in units of a, and None if there is none.

    x, centre, size: the plane, and the square (y, z) in it whose atoms are counted.
    threshold: atoms are the regions above min + threshold (max - min).
    epsilon: the PCPS to compare with; by default, the one as dense as the atoms.
    levels: how many levels of the spectrum to list.
    box: the side of the cube, about (x, centre), whose atoms are found in three dimensions.
    boundary_phase: which of a metal's ``boundary_phases`` to describe, from 1 for the lowest.
    """
    count = round(number("levels", levels, 1, 200))
    side = None if box is None else number("box", box, 0.1, MAX_SIZE)
    answer, relaxed = answer_of(result), None
    if has_atoms(answer.summary) or boundary_phase is not None:
        from qpmpi.atoms.census import census
        from qpmpi.formats.relaxed import load_relaxed

        try:
            relaxed = census(load_relaxed(answer, 1 if boundary_phase is None else boundary_phase))
        except InputError as error:
            if boundary_phase is not None or not isinstance(answer, StoredResult):
                raise
            # The result.h5 of an early release may have been copied without its atoms.
            logging.getLogger("qpmpi").warning("%s %s, so only the field is measured", error.key, error.cause)
    if relaxed and not isinstance(answer, StoredResult):
        found = {key: answer.summary.get(key) for key in _OF_ANY_RESULT} | dict.fromkeys(_OF_A_FIELD)
    else:
        measured = measurements_of(
            result, x=x, centre=centre, size=size, threshold=threshold, epsilon=epsilon
        )
        found = (measured.survey if size is None else measured).to_dict(count, side)
    return found | {"relaxed_atoms": relaxed}
