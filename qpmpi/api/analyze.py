"""Measure a result."""

from collections.abc import Sequence
from typing import Any

from qpmpi.case.numbers import number
from qpmpi.field.analysis.atoms import DEFAULT_THRESHOLD
from qpmpi.field.analysis.field import FieldLike
from qpmpi.field.analysis.measurements import measurements_of
from qpmpi.field.analysis.window import MAX_SIZE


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
) -> dict[str, Any]:
    """The spectrum, atoms and symmetry of a result, as `qpmpi analyze --json` gives them.

    ``result`` is a run's folder, its result.h5 or a `Field`. Lengths are in units of a.

    x, centre, size: the plane, and the square (y, z) in it whose atoms are counted.
    threshold: atoms are the regions above min + threshold (max - min).
    epsilon: the PCPS to compare with; by default, the one as dense as the atoms.
    levels: how many levels of the spectrum to list.
    box: the side of the cube, about (x, centre), whose atoms are found in three dimensions.
    """
    count = round(number("levels", levels, 1, 200))
    side = None if box is None else number("box", box, 0.1, MAX_SIZE)
    measured = measurements_of(result, x=x, centre=centre, size=size, threshold=threshold, epsilon=epsilon)
    return (measured.survey if size is None else measured).to_dict(count, side)
