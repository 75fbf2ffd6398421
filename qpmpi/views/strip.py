"""Pictures of a cut-and-project set: the strip through a plane lattice, or the set beside its window."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Circle, Polygon
from scipy.spatial import KDTree

from qpmpi.arrays import Floats, Integers
from qpmpi.tilings.cut_and_project import Ball, Scheme
from qpmpi.views.style import ACCENT, INK, headline, legend_below, split

_WINDOW = "#dcdfe3"


def draw_model_set(
    axes: Axes, scheme: Scheme, indices: Integers, size: float, centre: Floats, *, name: str
) -> None:
    if len(scheme.basis) == 2:
        _show_strip(axes, scheme, indices, size, centre)
    else:
        physical, internal = split(axes, 1, 2, width_ratios=[2, 1])
        _show_set(physical, scheme, indices)
        _show_window(internal, scheme, indices)
    headline(axes, name, "cut and project")


def _dot(count: int) -> float:
    return float(np.clip(3000 / (count + 1), 0.2, 14))


def _show_strip(axes: Axes, scheme: Scheme, indices: Integers, size: float, centre: Floats) -> None:
    middle, half = scheme.window.centre, scheme.window.volume / 2
    reach = half + 1.8 * np.sqrt(abs(np.linalg.det(scheme.basis)))
    x, w = scheme.basis @ indices.T
    if size * reach < 1e4 * abs(np.linalg.det(scheme.basis)):
        around = scheme.basis @ Scheme(scheme.basis, Ball(middle, reach)).cut(size, centre).T
        axes.scatter(
            around[0],
            around[1],
            s=_dot(len(x) * 8),
            facecolors="white",
            edgecolors=INK,
            lw=0.5,
            label="lattice",
        )
    axes.axhspan(middle[0] - half, middle[0] + half, color=_WINDOW, zorder=0, label="strip")
    axes.axhline(0, color=INK, lw=0.6)
    axes.vlines(x, 0, w, color=INK, lw=0.5, linestyle=":")
    axes.scatter(x, w, s=_dot(len(x) * 8), c=INK, lw=0.5, label="cut")
    axes.scatter(x, 0 * x, s=2 * _dot(len(x) * 8), c=ACCENT, marker="x", lw=1, zorder=3, label="projected")
    axes.set(xlabel="physical space", ylabel="internal space", xlim=centre[0] + np.array([-size, size]) / 2)
    legend_below(axes, axes.get_legend_handles_labels()[0])


def _planar(points: Floats) -> Floats:
    return np.pad(points, [(0, 0), (0, 1)])[:, :2]


def _show_set(axes: Axes, scheme: Scheme, indices: Integers) -> None:
    points = _planar(indices @ scheme.basis[: scheme.dimension].T)
    # Points one step of the basis apart are joined; for the canonical window, these are the tiles' edges.
    edges = KDTree(indices).query_pairs(1, p=1, output_type="ndarray")
    axes.add_collection(LineCollection(list(points[edges]), colors=INK, lw=0.04 * _dot(len(points)) + 0.1))
    axes.scatter(points[:, 0], points[:, 1], s=_dot(len(points)), c=ACCENT, lw=0, zorder=3)
    axes.set(xlabel="physical space", aspect="equal" if scheme.dimension == 2 else "auto")


def _show_window(axes: Axes, scheme: Scheme, indices: Integers) -> None:
    window, points = scheme.window, _planar(indices @ scheme.basis[scheme.dimension :].T)
    if len(window.centre) == 2 and isinstance(window, Ball):
        axes.add_patch(Circle(tuple(window.centre), window.radius, color=_WINDOW))
    elif len(window.centre) == 2 and not isinstance(window, Ball):
        axes.add_patch(Polygon(window.vertices, color=_WINDOW))
    axes.scatter(points[:, 0], points[:, 1], s=_dot(len(points)) / 2, c=INK, lw=0, zorder=3)
    label = "internal space, first two axes" if len(window.centre) > 2 else "internal space"
    axes.set(xlabel=label, aspect="equal" if len(window.centre) > 1 else "auto")
