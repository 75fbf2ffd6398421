"""Pictures of planes. Each function draws on a figure, and returns the words for its title."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Polygon

from qpmpi.analysis.atoms import atom_sign
from qpmpi.analysis.measurements import Measurements
from qpmpi.analysis.spectrum import level_members
from qpmpi.analysis.window import wavelength
from qpmpi.views.dichromatic import discs
from qpmpi.views.interface import show_density, show_plane
from qpmpi.views.style import ACCENT, INK, LEFT, RIGHT

_MAP_INCHES = 4.5
_FADED = 0.22
_LEVEL_STYLES = ((ACCENT, 16), (LEFT, 10), (RIGHT, 6))  # the colour and area of a level's dots


def _pixels(figure: Figure) -> int:
    return round(_MAP_INCHES * figure.dpi)


def _plane(measured: Measurements) -> str:
    return f"x = {measured.window.x:g}{' a' * bool(measured.window.x)}"


def _legend(figure: Figure, entries: dict[str, dict[str, Any]]) -> None:
    handles = [Line2D([], [], label=label, linestyle="", **style) for label, style in entries.items()]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles))


def draw_density(figure: Figure, measured: Measurements) -> str:
    axes = figure.add_subplot()
    show_plane(axes, measured.field, measured.window, pixels=_pixels(figure))
    members = level_members(measured.spectrum, len(_LEVEL_STYLES))
    if not members:
        return f"density at {_plane(measured)}"
    inset = axes.inset_axes((0.72, 0.72, 0.28, 0.28), xticks=[], yticks=[], aspect=1)
    inset.add_patch(Circle((0, 0), 1, fill=False, color="0.7", linewidth=0.5, zorder=0))
    entries: dict[str, dict[str, Any]] = {
        "inset: |q| = 1": {"marker": "o", "color": "0.7", "fillstyle": "none"}
    }
    for number, (level, (colour, area)) in enumerate(zip(members, _LEVEL_STYLES, strict=False), 1):
        q_y, q_z = measured.spectrum.vectors[level].T
        inset.scatter(q_y, q_z, s=area, color=colour, linewidths=0)
        amplitude = np.abs(measured.spectrum.values[0, level[0]])
        entries[f"level {number}: {amplitude:.3g}"] = {
            "marker": "o",
            "color": colour,
            "markersize": area**0.5,
        }
    reach = 1.15 * max(1, np.abs(measured.spectrum.vectors[np.concatenate(members)]).max())
    inset.set(xlim=(-reach, reach), ylim=(-reach, reach))
    _legend(figure, entries)
    return f"density at {_plane(measured)}, and its spectrum"


def _level_set(figure: Figure, measured: Measurements) -> Axes:
    """The density where it is past the threshold, and faded elsewhere."""
    axes, window = figure.add_subplot(), measured.window
    values = measured.field.grid(window.x, *window.axes(_pixels(figure)))
    image = show_density(axes, values, window.extent, "yz")
    image.set_alpha(np.where(atom_sign(measured.field) * (values.T - measured.atoms.level) > 0, 1.0, _FADED))
    assert image.colorbar
    image.colorbar.ax.axhline(measured.atoms.level, color=INK, linewidth=1)
    axes.autoscale(False)
    return axes


def draw_atoms(figure: Figure, measured: Measurements) -> str:
    axes, window, unit = _level_set(figure, measured), measured.window, wavelength(measured.field)
    discs(axes, measured.atoms.positions[:, 1:], 0.1 * unit, facecolors=INK, linewidths=0)
    entries: dict[str, dict[str, Any]] = {
        "atom": {"marker": "o", "color": INK, "markeredgecolor": ACCENT, "markeredgewidth": 2}
    }
    if measured.pairs and (epsilon := measured.survey.epsilon):
        points = measured.pairs.cut(epsilon, window.size + epsilon, window.centre).points
        thickness = min(0.7, 18 * unit / window.size)
        discs(axes, points, epsilon, facecolors="none", edgecolors=LEFT, linewidths=thickness)
        label = rf"within $\varepsilon/2$ of a PCPS point, $\varepsilon$ = {epsilon:.3f} $a$"
        entries[label] = {"marker": "o", "color": LEFT, "fillstyle": "none", "markersize": 8}
    _legend(figure, entries)
    return f"the {measured.threshold:.0%} level set at {_plane(measured)}"


def draw_patches(figure: Figure, measured: Measurements) -> str:
    axes, patches = _level_set(figure, measured), measured.patches
    points = measured.atoms.positions[:, 1:]
    entries: dict[str, dict[str, Any]] = {}
    taken, colours = np.zeros((0, 2)), [LEFT, RIGHT, INK]
    # Circles that overlapped would hide the patterns, so only some of each kind are ringed.
    for kind in range(min(patches.count, 20)):
        members, rings = points[patches.kinds == kind], taken
        for point in members[np.argsort(-np.abs(members - measured.window.centre).sum(axis=1))]:
            if (
                len(rings) < len(taken) + 3
                and (np.linalg.norm(rings - point, axis=1) > 2 * patches.radius).all()
            ):
                rings = np.vstack([rings, point])
        if len(rings) > len(taken) + 1 and colours:
            colour = colours.pop(0)
            discs(axes, rings[len(taken) :], 2 * patches.radius, facecolors="none", edgecolors=colour)
            label = f"kind {kind + 1}: {len(members)} in view"
            entries[label], taken = {"marker": "o", "color": colour, "fillstyle": "none"}, rings
    if entries:
        _legend(figure, entries)
    return f"patches of atoms that repeat, at {_plane(measured)}"


def draw_cells(figure: Figure, measured: Measurements) -> str:
    axes, window, periods = figure.add_subplot(), measured.window, measured.periods
    show_plane(axes, measured.field, window, pixels=_pixels(figure))
    axes.autoscale(False)
    # Dual to the periods: the lines between cells are where these coordinates are whole numbers.
    lines, reach = [], window.size
    for dual in np.linalg.pinv(periods).T:
        middle, size = dual @ window.centre, np.linalg.norm(dual)
        along = np.array([-dual[1], dual[0]]) / size * reach
        for whole in np.arange(np.floor(middle - reach * size), middle + reach * size):
            foot = window.centre + dual * (whole - middle) / size**2
            lines.append([foot - along, foot + along])
    axes.add_collection(LineCollection(lines, colors=INK, linewidths=0.6, linestyles="dashed"))
    lengths = " by ".join(f"{length:.3f} a" for length in np.linalg.norm(periods, axis=1))
    if len(periods) == 1:
        return f"density at {_plane(measured)}, with its one period, {lengths}"
    corner = np.rint(window.centre @ np.linalg.inv(periods))
    outline = (corner + np.array([[0, 0], [1, 0], [1, 1], [0, 1]])) @ periods
    axes.add_patch(Polygon(outline, fill=False, color=INK, linewidth=1.5))
    return f"density at {_plane(measured)}, with its coincidence cells, {lengths}"


def draw_side(figure: Figure, measured: Measurements) -> str:
    axes, field, window = figure.add_subplot(), measured.field, measured.window
    half, pixels = field.half_width, _pixels(figure)
    height = float(np.clip(window.size, half, 2 * half))
    x = (np.arange(pixels) + 0.5) / pixels * 2 * half - half
    z = window.centre[1] + ((np.arange(pixels) + 0.5) / pixels - 0.5) * height
    extent = (-half, half, window.centre[1] - height / 2, window.centre[1] + height / 2)
    show_density(axes, field.grid(x, window.centre[0], z), extent, "xz")
    if measured.profile.position is not None:
        axes.axvline(measured.profile.position, color=INK, linewidth=0.6, linestyle="--")
    return f"density across the boundary, at y = {window.centre[0]:g}{' a' * bool(window.centre[0])}"
