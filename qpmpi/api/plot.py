"""Draw a result."""

import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from qpmpi.api.source import answer_of, chosen_atoms
from qpmpi.case.arguments import chosen, chosen_one
from qpmpi.case.numbers import number
from qpmpi.field.analysis.atoms import DEFAULT_THRESHOLD
from qpmpi.field.analysis.field import FieldLike
from qpmpi.field.analysis.measurements import measurements_of
from qpmpi.formats.inputs import files_of_result
from qpmpi.formats.relaxed import load_relaxed
from qpmpi.views import metal, pictures
from qpmpi.views.kinds import check_applies, claimed_pictures
from qpmpi.views.scene import View
from qpmpi.views.style import FORMATS, canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot(
    result: FieldLike,
    output: str | os.PathLike[str] | None = None,
    *,
    kinds: str | Sequence[str] | None = None,
    format: str | None = None,
    dpi: int = 300,
    source: str | None = None,
    x: float = 0.0,
    centre: Sequence[float] = (0.0, 0.0),
    size: float | None = None,
    boundary_phase: int | None = None,
    along: str | Sequence[float] | None = None,
    colour: str | None = None,
    thickness: float | None = None,
    threshold: float = DEFAULT_THRESHOLD,
    epsilon: float | None = None,
) -> list[Path]:
    """Write pictures of a result, and return their paths.

    output: a folder for the files KIND.FORMAT (by default the result's own), or one picture's file.
    kinds: for a field, of density, atoms, patches, cells, side, balls, profiles and convergence; for relaxed
        atoms, those of `plot_atoms`. By default all that apply, or the first if ``output`` is a file.
    format: png (the default), pdf or svg, or several of them with commas between.
    source: "atoms" or "field". By default a metal shows its relaxed atoms, unless a kind or an option of the
        field is given.
    x, centre, size, threshold, epsilon: the view, as for `analyze`. The last two are for the field.
    boundary_phase, along, colour, thickness: for relaxed atoms, as for `plot_atoms`.
    """
    dpi = round(number("dpi", dpi, 30, 1200))
    names = kinds_named(kinds)
    formats = chosen("format", format, FORMATS)
    of_field = {f"kind {name}": name not in metal.KINDS for name in names}
    of_field |= {"threshold": threshold != DEFAULT_THRESHOLD, "epsilon": epsilon is not None}
    of_atoms = {f"kind {name}": name not in pictures.KINDS for name in names}
    of_atoms |= {"along": along is not None, "colour": colour is not None, "thickness": thickness is not None}
    answer = answer_of(result)
    claimed = partial(
        claimed_pictures,
        names=names,
        formats=formats,
        output=output,
        folder=answer.path.parent,
        inputs=files_of_result(answer),
    )
    if boundary := chosen_atoms(result, source, boundary_phase, of_field=of_field, of_atoms=of_atoms):
        view = View.checked(
            boundary, along=along, colour=colour, x=x, centre=centre, size=size, thickness=thickness
        )
        files, write = claimed(metal.KINDS, view), partial(metal.write_picture, view)
    else:
        measured = measurements_of(
            result, x=x, centre=centre, size=size, threshold=threshold, epsilon=epsilon
        )
        files, write = claimed(pictures.KINDS, measured), partial(pictures.write_picture, measured)
    for path, name in files.items():
        write(name, path, dpi)
    return list(files)


def kinds_named(kinds: str | Sequence[str] | None) -> list[str]:
    """Internal: as a checked list."""
    return chosen("kind", kinds, {**pictures.KINDS, **metal.KINDS})


def plot_atoms(
    result: FieldLike,
    kind: str = "side",
    ax: "Axes | None" = None,
    *,
    boundary_phase: int = 1,
    along: str | Sequence[float] | None = None,
    colour: str | None = None,
    x: float = 0.0,
    centre: Sequence[float] = (0.0, 0.0),
    size: float | None = None,
    thickness: float | None = None,
) -> "Axes":
    """Draw one picture of a metal's relaxed atoms, and return its axes, whose coordinates are angstroms.

    kind: side, balls (the same, coloured by layer), atoms (from above), columns, profiles or phases.
    ax: the matplotlib axes to draw on; by default those of a new pyplot figure.
    boundary_phase: its place in the result's ``boundary_phases``, from 1 for the lowest.
    along: the line of sight: "x", "y", "z", three components, or a direction of the left grain such as
        "[1-10]". By default it is the shortest period.
    colour: by energy, layer, element, structure or grain.
    x, centre, size, thickness: the view's middle, its width, and its extent along the line of sight, in a.
    """
    kind = chosen_one("kind", kind, metal.KINDS)
    boundary = load_relaxed(answer_of(result), boundary_phase)
    view = View.checked(
        boundary, along=along, colour=colour, x=x, centre=centre, size=size, thickness=thickness
    )
    check_applies(metal.KINDS, view, kind)
    with canvas(None, ax, size=metal.KINDS[kind].size) as axes:
        metal.draw_picture(axes, view, kind)
    return axes
