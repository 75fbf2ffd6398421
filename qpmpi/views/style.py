"""What all pictures share: colours, type, titles, legends, and the way to a file or to the caller's axes."""

import os
import re
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from qpmpi.errors import InputError
from qpmpi.formats.outputs import writing
from qpmpi.storage.authorship import PICTURE_MARK
from qpmpi.views.text import printable

FORMATS = ("png", "pdf", "svg")

# From light blue (low) to dark red (high). It darkens all the way, so it survives printing in grey.
DENSITY_COLOURS = ("#e3f3fc", "#b5d6ee", "#c4b3c4", "#e07f68", "#c0302b", "#6d0514")
DENSITY = LinearSegmentedColormap.from_list("qpmpi density", DENSITY_COLOURS)
LEFT, RIGHT, ACCENT, INK = "#1f6cb0", "#e08214", "#b2182b", "#222222"

_SETTINGS: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9,
    "figure.titlesize": 10,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "axes.linewidth": 0.6,
    "lines.linewidth": 1.2,
    "pdf.fonttype": 42,  # Journals refuse Type 3 fonts.
    "svg.hashsalt": "qpmpi",
}
# With no date, so that equal pictures are equal files.
_METADATA: dict[str, dict[str, Any]] = {
    "png": {"Comment": PICTURE_MARK},
    "pdf": {"Subject": PICTURE_MARK, "CreationDate": None},
    "svg": {"Description": PICTURE_MARK, "Date": None},
}


def picture_format(path: str | os.PathLike[str]) -> str:
    """One of `FORMATS`, by a file name's ending."""
    kind = Path(path).suffix[1:].lower()
    if kind not in FORMATS:
        raise InputError("is not the name of a picture", "end it with .png, .pdf or .svg", key=path)
    return kind


@contextmanager
def drawing(
    path: str | os.PathLike[str], *, size: tuple[float, float] = (6.0, 5.2), dpi: int = 200
) -> Iterator[Figure]:
    """A figure of ``size`` inches, saved when the block ends, in the format that ``path`` ends with."""
    kind = picture_format(path)
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        # A name in a script that the font lacks shows as boxes, which says as much as the warning.
        warnings.filterwarnings("ignore", message="Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(figsize=size, dpi=dpi, layout="constrained")
        yield figure
        with writing(path) as draft:
            figure.savefig(draft, format=kind, dpi=dpi, metadata=_METADATA[kind])


@contextmanager
def canvas(
    path: str | os.PathLike[str] | None, axes: Axes | None, *, size: tuple[float, float]
) -> Iterator[Axes]:
    """The caller's axes, or those of a file's figure, or else new ones that pyplot will show."""
    if path is not None and axes is not None:
        raise InputError("cannot be given with a path", "give either axes or a file", key="ax")
    if path is not None:
        with drawing(path, size=size) as figure:
            yield figure.add_subplot()
    elif axes is None:
        from matplotlib import pyplot

        yield pyplot.figure(figsize=size, layout="constrained").add_subplot()
    elif isinstance(axes, Axes):
        yield axes
    else:
        raise InputError(f"is of type {type(axes).__name__}", "give one matplotlib Axes", key="ax")


def split(axes: Axes, rows: int, columns: int = 1, **layout: Any) -> list[Axes]:
    """Divide the place of ``axes`` into panels. They keep the first, and panels in a column share x."""
    figure, box = axes.figure, axes.get_position()
    place = axes.get_subplotspec()
    if place is None:
        place = figure.add_gridspec(left=box.x0, right=box.x1, bottom=box.y0, top=box.y1)[0]
    grid = place.subgridspec(rows, columns, **layout)
    axes.set_subplotspec(grid[0])
    shared = axes if columns == 1 else None
    panels = [axes, *(figure.add_subplot(grid[n], sharex=shared) for n in range(1, rows * columns))]
    for upper in panels[:-columns]:
        upper.tick_params(labelbottom=False)
    return panels


def dot(label: str, colour: str, **style: Any) -> Line2D:
    """An entry of a legend."""
    return Line2D([], [], linestyle="", marker="o", color=colour, label=label, **style)


def legend_below(axes: Axes, handles: Sequence[Any]) -> None:
    """Under the label of the horizontal axis, in as many columns as fit."""
    widest = max(len(handle.get_label()) for handle in handles) + 2
    columns = max(1, min(len(handles), round(_letters_across(axes) / widest)))
    spacing: dict[str, Any] = {"borderaxespad": 4, "handletextpad": 0.4, "columnspacing": 1.2}
    place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0)}
    axes.legend(handles=handles, ncols=columns, fontsize=8, frameon=False, **place, **spacing)


def _letters_across(target: Figure | Axes) -> int:
    """How many letters of a title fit."""
    share = 1 if isinstance(target, Figure) else target.get_position(original=True).width
    figure = target if isinstance(target, Figure) else target.figure
    return max(20, round(14 * share * figure.bbox.width / figure.dpi))


def as_label(text: object, limit: int = 70) -> str:
    """A user's text as one short line that matplotlib shows as it is, and never as a formula."""
    line = printable(text)
    if len(line) > limit:
        line = line[: limit - 1] + "…"
    return line.replace("$", r"\$")


def headline(
    target: Figure | Axes, name: object, subject: str, *, boundary: str = "", warning: str = ""
) -> None:
    """The title: a warning if there is one, the user's ``name``, the boundary's, and what is shown."""
    subject = re.sub(r" (?==)|(?<==) |(?<=\d) (?=a\b)", "\0", subject)  # "x = 2 a" stays on one line
    parts = [warning, as_label(name, 60), as_label(boundary, 120), *subject.split("\n")]
    width = _letters_across(target)
    lines = (line for part in parts for line in textwrap.wrap(part, width, break_long_words=False))
    text = "\n".join(lines).replace("\0", " ")
    write = target.suptitle if isinstance(target, Figure) else target.set_title
    write(text, color=ACCENT if warning else INK, fontsize=10 if isinstance(target, Figure) else 9)
