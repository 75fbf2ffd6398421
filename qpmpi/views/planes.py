"""Pictures of planes. Each function draws on the given axes, and returns the words for its title."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Circle, Polygon

from qpmpi.field.analysis.atoms import atom_sign
from qpmpi.field.analysis.field import crystals
from qpmpi.field.analysis.measurements import Measurements
from qpmpi.field.analysis.spectrum import level_members
from qpmpi.field.analysis.window import wavelength
from qpmpi.views.interface import show_density, show_plane
from qpmpi.views.style import ACCENT, INK, LEFT, RIGHT, dot, legend_below
from qpmpi.views.two_lattices import discs

_MAP_INCHES = 4.5
_FADED = 0.22
_SLICE_PLANES = 9
_SLICE_PIXELS = 32  # More pixels for each wavelength would cost time and show nothing new.
_LEVEL_STYLES = ((ACCENT, 16), (LEFT, 10), (RIGHT, 6))  # Each level's dots have a colour and an area.


def _pixels(axes: Axes) -> int:
    return round(_MAP_INCHES * axes.figure.dpi)


def _plane(measured: Measurements) -> str:
    return f"x = {measured.window.x:g} a" if measured.window.x else "x = 0"


def draw_density(axes: Axes, measured: Measurements) -> str:
    show_plane(axes, measured.field, measured.window, pixels=_pixels(axes))
    members = level_members(measured.spectrum, len(_LEVEL_STYLES))
    if not members:
        return f"density at {_plane(measured)}"
    inset = axes.inset_axes((0.72, 0.72, 0.28, 0.28), xticks=[], yticks=[], aspect=1)
    inset.add_patch(Circle((0, 0), 1, fill=False, color="0.7", linewidth=0.5, zorder=0))
    entries = [dot("inset: |q| = 1", "0.7", fillstyle="none")]
    for number, (level, (colour, area)) in enumerate(zip(members, _LEVEL_STYLES, strict=False), 1):
        q_y, q_z = measured.spectrum.vectors[level].T
        inset.scatter(q_y, q_z, s=area, color=colour, linewidths=0)
        amplitude = np.abs(measured.spectrum.values[0, level[0]])
        entries.append(dot(f"level {number}: {amplitude:.3g}", colour, markersize=area**0.5))
    reach = 1.15 * max(1, np.abs(measured.spectrum.vectors[np.concatenate(members)]).max())
    inset.set(xlim=(-reach, reach), ylim=(-reach, reach))
    legend_below(axes, entries)
    return f"density at {_plane(measured)}, and its spectrum"


def _show_level_set(axes: Axes, measured: Measurements) -> None:
    """The density where it is past the threshold, and faded elsewhere."""
    window = measured.window
    values = measured.field.grid(window.x, *window.axes(_pixels(axes)))
    image = show_density(axes, values, window.extent, "yz")
    image.set_alpha(np.where(atom_sign(measured.field) * (values.T - measured.atoms.level) > 0, 1.0, _FADED))
    assert image.colorbar
    image.colorbar.ax.axhline(measured.atoms.level, color=INK, linewidth=1)
    axes.autoscale(False)


def draw_atoms(axes: Axes, measured: Measurements) -> str:
    _show_level_set(axes, measured)
    window, unit = measured.window, wavelength(measured.field)
    discs(axes, measured.atoms.positions[:, 1:], 0.1 * unit, facecolors=INK, linewidths=0)
    entries = [dot("atom", INK, markeredgecolor=ACCENT, markeredgewidth=2)]
    if measured.pairs and (epsilon := measured.survey.epsilon):
        points = measured.pairs.cut(epsilon, window.size + epsilon, window.centre).points
        thickness = min(0.7, 18 * unit / window.size)
        discs(axes, points, epsilon, facecolors="none", edgecolors=LEFT, linewidths=thickness)
        label = f"within ε/2 of a PCPS point, ε = {epsilon:.3f} a"
        entries.append(dot(label, LEFT, fillstyle="none", markersize=8))
    legend_below(axes, entries)
    return f"the {measured.threshold:.0%} level set at {_plane(measured)}"


def draw_patches(axes: Axes, measured: Measurements) -> str:
    _show_level_set(axes, measured)
    patches, points, entries = measured.patches, measured.atoms.positions[:, 1:], []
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
            entries.append(dot(f"kind {kind + 1}: {len(members)} in view", colour, fillstyle="none"))
            taken = rings
    if entries:
        legend_below(axes, entries)
    return f"patches of atoms that repeat, at {_plane(measured)}"


def draw_cells(axes: Axes, measured: Measurements) -> str:
    window, periods = measured.window, measured.periods
    show_plane(axes, measured.field, window, pixels=_pixels(axes))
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


def draw_side(axes: Axes, measured: Measurements) -> str:
    """A plane can pass between the layers of atoms. A slice one wavelength thick always holds a layer."""
    field, window, unit = measured.field, measured.window, wavelength(measured.field)
    half, (y, middle) = field.half_width, window.centre
    height = float(np.clip(window.size, half, 2 * half))
    pixels = min(_pixels(axes), max(200, round(_SLICE_PIXELS * 2 * half / unit)))
    steps = (np.arange(pixels) + 0.5) / pixels - 0.5
    thickness, sign = unit if any(crystals(field)) else 0, atom_sign(field)
    planes = y + thickness * np.linspace(-0.5, 0.5, _SLICE_PLANES if thickness else 1)
    values = sign * (sign * field.grid(2 * half * steps, planes, middle + height * steps)).max(axis=1)
    show_density(axes, values, (-half, half, middle - height / 2, middle + height / 2), "xz")
    if measured.profile.position is not None:
        axes.axvline(measured.profile.position, color=INK, linewidth=0.6, linestyle="--")
    place = f"y = {y:g} a" if y else "y = 0"
    if not thickness:
        return f"density across the boundary, at {place}"
    extreme = "highest" if sign > 0 else "lowest"
    return f"across the boundary: the {extreme} density within {thickness / 2:.2f} a of {place}"
