"""A ball model of a tilt boundary, seen along its axis, with the spacings of its atoms marked."""

import itertools

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle

from qpmpi.field.analysis import atom_columns
from qpmpi.field.analysis.field import crystals
from qpmpi.field.analysis.measurements import Measurements
from qpmpi.field.analysis.window import wavelength
from qpmpi.views.interface import label_axes
from qpmpi.views.style import ACCENT, INK, LEFT, RIGHT, as_label, dot, legend_below

_COLOURS = (LEFT, "white", RIGHT, "#5aae61", "#9970ab")
_FAINT = 0.3
_LENGTH = 1.5  # The picture is this many sides of the window long.


def draw_balls(axes: Axes, measured: Measurements) -> str:
    field, window, unit = measured.field, measured.window, wavelength(measured.field)
    assert measured.tilt_period
    half = np.array([1 / 8, 1 / 2]) * min(_LENGTH * window.size, 150 * unit)
    middle = np.array([window.x, window.centre[1]])
    low, high = middle - half, middle + half
    atoms = atom_columns.one_period(
        field, measured.tilt_period, low, high, measured.threshold, measured.interface
    )
    layers = atom_columns.layers_of(field, atoms)
    labels = dict.fromkeys(label for crystal in crystals(field) if crystal for label in crystal.labels)
    colours = dict(zip(labels, itertools.cycle(_COLOURS)))

    axes.set(aspect=1, xlim=(low[1], high[1]), ylim=(low[0], high[0] + 2.2 * unit))
    label_axes(axes, "zx")
    axes.axhline(window.x, color="0.5", linewidth=0.5, zorder=0)
    for (x, _, z), site, layer in zip(atoms.positions, atoms.sites, layers, strict=True):
        style = {"facecolor": colours[site], "edgecolor": INK, "alpha": _FAINT if layer % 2 else 1}
        axes.add_artist(Circle((z, x), 0.27 * unit, linewidth=0.5, zorder=2 - layer % 2, **style))

    entries = [dot(as_label(site, 20), colour, markeredgecolor=INK) for site, colour in colours.items()]
    legend_below(axes, [*entries, dot("alternate layers", LEFT, markeredgecolor=INK, alpha=_FAINT)])
    if not measured.spacing_sequences:
        return "atoms seen along the tilt axis"
    row = min(measured.spacing_sequences, key=lambda row: (len(row.spacings), round(row.threshold, 2)))
    _mark(axes, row, window.x, high[0] + 0.8 * unit, unit)
    lengths = ", ".join(f"{name} = {length:.3f} a" for name, length in [*row.spacings.items()][:4])
    marked = f"{as_label(row.site, 20)} atoms" + ("" if row.layer is None else " of one layer")
    return f"seen along the tilt axis; the boundary's {marked} above {row.threshold:.0%} have {lengths}"


def _mark(axes: Axes, row: atom_columns.AtomRow, x: float, height: float, unit: float) -> None:
    """Name each spacing of the row on a ruler above the atoms."""
    places, (start, end) = np.array(row.positions), axes.get_xlim()
    for near, far, letter in zip(places, places[1:], row.letters, strict=False):
        if start <= near and far <= end:
            axes.vlines([near, far], x, height + 0.3 * unit, color=ACCENT, linewidth=0.5, zorder=0.5)
            axes.hlines(height, near, far, color=ACCENT, linewidth=0.8)
            axes.text((near + far) / 2, height + 0.1 * unit, letter, color=ACCENT, ha="center", va="bottom")
