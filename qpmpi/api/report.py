"""Make a page of a result."""

import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from qpmpi.api.source import answer_of, chosen_atoms
from qpmpi.errors import InputError
from qpmpi.field.analysis.atoms import DEFAULT_THRESHOLD
from qpmpi.field.analysis.field import FieldLike
from qpmpi.field.analysis.measurements import measurements_of
from qpmpi.formats.inputs import files_of_result
from qpmpi.formats.outputs import claim, destination, writing
from qpmpi.views.metal_report import metal_page
from qpmpi.views.report import report_page
from qpmpi.views.scene import View


def report(
    result: FieldLike,
    output: str | os.PathLike[str] | None = None,
    *,
    source: str | None = None,
    boundary_phase: int | None = None,
    x: float = 0.0,
    centre: Sequence[float] = (0.0, 0.0),
    size: float | None = None,
    threshold: float = DEFAULT_THRESHOLD,
    epsilon: float | None = None,
) -> Path:
    """Write one self-contained HTML page with the summary, the figures and a live viewer; return its path.

    output: the page, or a folder for report.html; by default the result's own.
    source, boundary_phase: a metal's relaxed atoms or its field, as for `plot`.
    x, centre, size, threshold, epsilon: the view of the figures and the viewer's first, as for `analyze`.
    """
    answer = answer_of(result)
    of_field = {"threshold": threshold != DEFAULT_THRESHOLD, "epsilon": epsilon is not None}
    if boundary := chosen_atoms(result, source, boundary_phase, of_field=of_field, of_atoms={}):
        make_page = partial(metal_page, answer, View.checked(boundary, x=x, centre=centre, size=size))
    else:
        measured = measurements_of(
            result, x=x, centre=centre, size=size, threshold=threshold, epsilon=epsilon
        )
        make_page = partial(report_page, measured)
    path, is_named = destination(output, answer.path.parent)
    if not is_named:
        path /= "report.html"
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError("is not the name of a page", "end it with .html", key=output)
    claim(path, inputs=files_of_result(answer), is_named=is_named)
    with writing(path) as draft:
        draft.write_text(make_page(), "utf-8", errors="replace")
    return path
