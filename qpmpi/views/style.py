"""What all pictures share: colours, type, and the way to a file, with no display and no pyplot state."""

import os
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from qpmpi.errors import InputError
from qpmpi.formats.outputs import writing
from qpmpi.views.analysis_text import printable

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
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "svg.hashsalt": "qpmpi",
}
_UNDATED: dict[str, dict[str, Any]] = {"png": {}, "pdf": {"CreationDate": None}, "svg": {"Date": None}}


@contextmanager
def drawing(
    path: str | os.PathLike[str], *, size: tuple[float, float] = (6.0, 5.2), dpi: int = 200
) -> Iterator[Figure]:
    """A figure of ``size`` inches, saved when the block ends, in the format that ``path`` ends with."""
    kind = Path(path).suffix[1:].lower()
    if kind not in FORMATS:
        raise InputError("is not the name of a picture", "end it with .png, .pdf or .svg", key=path)
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        # A name in a script that the font lacks shows as boxes, which says as much as the warning.
        warnings.filterwarnings("ignore", message="Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(figsize=size, dpi=dpi, layout="constrained")
        yield figure
        with writing(path) as draft:
            figure.savefig(draft, format=kind, dpi=dpi, metadata=_UNDATED[kind])


def plain(text: object, limit: int = 70) -> str:
    """A user's text as one short line that matplotlib shows as it is, and never as a formula."""
    line = printable(text)
    if len(line) > limit:
        line = line[: limit - 1] + "…"
    return line.replace("$", r"\$")


def headline(figure: Figure, name: object, subject: str, *, converged: bool = True) -> None:
    """The figure's title: the user's ``name``, what is shown, and a warning if the run did not converge."""
    lines = [plain(name, 60), *textwrap.wrap(subject, round(13.4 * figure.get_figwidth()))]
    if not converged:
        lines.insert(0, "NOT CONVERGED")
    figure.suptitle("\n".join(filter(None, lines)), color=INK if converged else ACCENT)
