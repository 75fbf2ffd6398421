"""The pictures of a metal's relaxed atoms."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from scipy.ndimage import gaussian_filter

from qpmpi.atoms.directions import miller_name
from qpmpi.atoms.relaxed import RelaxedBoundary
from qpmpi.formats.relaxed import load_relaxed
from qpmpi.views.analysis_text import boundary_name
from qpmpi.views.atom_colours import ENERGY, LAYER, categories, energy_range, usual_colouring
from qpmpi.views.boundary_phases import draw_phases
from qpmpi.views.kinds import Kind
from qpmpi.views.metal_text import energy_headline
from qpmpi.views.scene import ASPECT, Scene, View, axis_letter, scene_of
from qpmpi.views.style import INK, LEFT, RIGHT, dot, drawing, headline, legend_below

BALL = 0.62  # its diameter, in neighbour distances
_MOST_SHAPES = 20_000  # beyond which balls are pixels in a PDF or SVG file too
_PROBE = 0.35  # the standard deviation of a column's spot, in angstroms
_Z_CONTRAST = 1.7  # the power of the atomic number with which an atom scatters to high angles
_PIXELS = 1200


def draw_side(axes: Axes, view: View) -> str:
    scene = scene_of(view)
    _balls(axes, view, scene)
    return f"relaxed atoms {scene.words}"


def draw_layers(axes: Axes, view: View) -> str:
    return draw_side(axes, replace(view, colour=view.colour or "layer"))


def draw_plan(axes: Axes, view: View) -> str:
    scene = scene_of(view, from_above=True)
    _balls(axes, view, scene)
    return f"relaxed atoms {scene.words}"


def draw_columns(axes: Axes, view: View) -> str:
    """A blurred projection. It tells where the columns lie, and simulates no scattering."""
    scene = scene_of(view, foil=True)
    left, right, bottom, top = scene.extent
    step, margin = (right - left) / _PIXELS, 4 * _PROBE
    edges = [
        np.arange(low - margin, high + margin + step, step) for low, high in ((bottom, top), (left, right))
    ]
    across, up, _ = scene.atoms.positions.T
    counts = np.histogram2d(up, across, edges, weights=scene.atoms.numbers**_Z_CONTRAST)[0]
    extent = (edges[1][0], edges[1][-1], edges[0][0], edges[0][-1])
    image = gaussian_filter(counts, _PROBE / step)
    # A few columns that coincide must not dim all the others.
    axes.imshow(
        image, origin="lower", extent=extent, cmap="gray", vmin=0, vmax=np.quantile(image, 0.999) or 1
    )
    _scale_bar(axes, right - left)
    _frame(axes, view, scene)
    return f"atom columns {scene.words}"


def _scale_bar(axes: Axes, width: float) -> None:
    length = max(each for each in (0.2, 0.5, 1, 2, 5, 10, 20, 50, 100) if each <= width / 4)
    share = length / width
    style: dict[str, Any] = {"transform": axes.transAxes, "color": "white"}
    axes.add_patch(Rectangle((0.015, 0.02), share + 0.03, 0.1, transform=axes.transAxes, color="black"))
    axes.plot([0.03, 0.03 + share], [0.04, 0.04], linewidth=3, solid_capstyle="butt", **style)
    axes.text(0.03 + share / 2, 0.055, f"{length / 10:g} nm", ha="center", va="bottom", **style)


def draw_profile(axes: Axes, view: View) -> str:
    boundary = view.boundary
    x, excess = boundary.atoms.positions[:, 0], boundary.atoms.arrays["excess_energy"]
    axes.axhline(0, color="#999999", linewidth=0.6)
    for side, (name, colour) in enumerate((("left", LEFT), ("right", RIGHT))):
        own = (boundary.grains == side) & ~boundary.held
        label = f"{name} grain" + (f", {boundary.bulks[side].element}" if len(boundary.elements) > 1 else "")
        axes.plot(x[own], excess[own], "o", color=colour, markersize=4 if len(x) < 1000 else 2, label=label)
    if view.size:
        axes.set_xlim(view.middle[0] - view.size / 2, view.middle[0] + view.size / 2)
    axes.set(xlabel="x (Å)", ylabel="energy above the bulk's (eV)")
    legend_below(axes, axes.get_legend_handles_labels()[0])
    return "each relaxed atom's energy"


def _draw_phases(axes: Axes, view: View) -> str:
    draw_phases(axes, view.boundary.summary)
    return "the boundary's phases"


def _has_phases(view: View) -> bool:
    phases = view.boundary.summary.get("boundary_phases") or ()
    return any(each["plane_fraction"] is not None for each in phases)


_WIDE = (6.0, 5.0)

KINDS: dict[str, Kind[View]] = {
    "side": Kind(draw_side, _WIDE),
    "balls": Kind(draw_layers, _WIDE),
    "atoms": Kind(draw_plan, (6.0, 6.2)),
    "columns": Kind(draw_columns, _WIDE),
    "profiles": Kind(draw_profile, _WIDE, lambda view: view.boundary.has_energies, "an energy for each atom"),
    "phases": Kind(_draw_phases, (6.0, 4.6), _has_phases, "the phases of a periodic boundary of one element"),
}


def draw_picture(axes: Axes, view: View, kind: str) -> str:
    """Draw one picture with its title, and return its subject in words."""
    subject, summary = KINDS[kind].draw(axes, view), view.boundary.summary
    energy = energy_headline(summary) if kind == "phases" else caption(view.boundary)
    _entitle(axes, summary, f"{energy}\n{subject[0].upper()}{subject[1:]}")
    return subject


def write_picture(view: View, kind: str, path: str | os.PathLike[str], dpi: int) -> str:
    with drawing(path, size=KINDS[kind].size, dpi=dpi) as figure:
        subject = draw_picture(figure.add_subplot(), view, kind)
        _settle(figure)
        return subject


def draw_stored_metal(path: Path) -> None:
    """The picture that `energy` leaves: the lowest structure in this folder, from the side and from above."""
    view = View.checked(load_relaxed(path.parent))
    with drawing(path, size=(9.0, 4.3), dpi=160) as figure:
        side, above = figure.subplots(1, 2, width_ratios=[1 / ASPECT, 1])
        for axes, scene in ((side, scene_of(view)), (above, scene_of(view, from_above=True))):
            _balls(axes, view, scene, has_key=axes is above)
            axes.set_title(scene.words)
        _entitle(figure, view.boundary.summary, caption(view.boundary))
        _settle(figure)


def _settle(figure: Figure) -> None:
    """Around axes of a fixed aspect, one pass of the layout may leave a title or a legend beyond the edge."""
    if layout := figure.get_layout_engine():
        layout.execute(figure)


def caption(boundary: RelaxedBoundary) -> str:
    """The boundary's energy with its error, and how these atoms differ from its lowest structure."""
    facts = [f"phase {boundary.number}"] if boundary.number > 1 else []
    if boundary.degrees_off is not None:
        facts.append(f"an approximant {boundary.degrees_off:.2f}° off")
    shown = f"\nShown: {' of '.join(facts)}, with {boundary.joules_per_m2:.3f} J/m²" if facts else ""
    return energy_headline(boundary.summary) + shown


def _entitle(target: Figure | Axes, summary: dict[str, Any], subject: str) -> None:
    warning = "" if summary["converged"] else "NOT CONVERGED"
    headline(target, summary["name"], subject, boundary=boundary_name(summary), warning=warning)


def _balls(axes: Axes, view: View, scene: Scene, *, has_key: bool = True) -> None:
    boundary, atoms = view.boundary, scene.atoms
    colouring = view.colour or usual_colouring(boundary)
    diameters = BALL * np.array([bulk.distance for bulk in boundary.bulks])[atoms.arrays["grain"]]
    place: dict[str, Any] = {
        "units": "xy",
        "offsets": atoms.positions[:, :2],
        "offset_transform": axes.transData,
    }
    line_width = min(0.4, 6 * boundary.distance / (scene.extent[1] - scene.extent[0]))
    balls = EllipseCollection(diameters, diameters, 0, edgecolors=INK, linewidths=line_width, **place)
    balls.set_rasterized(len(atoms) > _MOST_SHAPES)
    axes.add_collection(balls)
    _frame(axes, view, scene)
    if colouring == "energy":
        low, high, darkest = energy_range(boundary)
        balls.set(array=atoms.arrays["excess_energy"], cmap=ENERGY, norm=Normalize(-darkest, darkest))
        label = "energy above the bulk's (eV)"
    elif colouring == "layer":
        heights = atoms.positions[:, 2]
        middle, half = (heights.max() + heights.min()) / 2 if len(atoms) else 0, 0.5
        half = max(half, np.abs(heights - middle).max(initial=0))
        low, high, label = middle - half, middle + half, "height towards the viewer (Å)"
        balls.set(array=heights, cmap=LAYER, norm=Normalize(low, high))
    else:
        classes, colours = categories(boundary, atoms, colouring)
        entries = list(colours.items())
        balls.set_facecolor([entries[each][1] for each in classes])
        if has_key and len(atoms):
            outline: dict[str, Any] = {"markeredgecolor": INK, "markeredgewidth": 0.4}
            legend_below(axes, [dot(*entries[each], **outline) for each in np.unique(classes)])
        return
    if has_key:
        thickness = 0.04 * (scene.extent[3] - scene.extent[2]) / (scene.extent[1] - scene.extent[0])
        bar = axes.figure.colorbar(balls, cax=axes.inset_axes((1.025, 0, thickness, 1)), label=label)
        bar.ax.set_ylim(low, high)


def _frame(axes: Axes, view: View, scene: Scene) -> None:
    labels = []
    axes.locator_params(steps=[1, 2, 5, 10])
    for direction in scene.axes[:2]:
        letter, indices = axis_letter(direction), miller_name(view.boundary, direction)
        name = letter or (f"along {indices}" if indices else "distance")
        labels.append(f"{name} (Å)")
    axes.set(xlim=scene.extent[:2], ylim=scene.extent[2:], xlabel=labels[0], ylabel=labels[1], aspect=1)
