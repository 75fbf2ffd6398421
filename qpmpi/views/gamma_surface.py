"""The picture of a sweep over two or three components of the shift between the grains."""

import math
import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qpmpi.arrays import Floats
from qpmpi.case.headings import SHIFT, SHIFT_COMPONENTS
from qpmpi.case.variation import short_value
from qpmpi.views.style import ACCENT, DENSITY, INK, RIGHT, drawing, headline
from qpmpi.views.sweep_series import axis_label, energies_of, energy_label, series_of
from qpmpi.views.sweep_table import Row, energy_of, misses_accuracy

_MAX_PANELS = 9
_SHIFT_KEYS = (SHIFT, *SHIFT_COMPONENTS)


def is_gamma_surface(rows: Sequence[Row]) -> bool:
    return bool(_shift_plane(rows)) and len(series_of(rows, but=_SHIFT_KEYS)) <= _MAX_PANELS


def draw_gamma_surface(
    rows: Sequence[Row], path: str | os.PathLike[str], *, name: str, progress: str
) -> None:
    """One panel for each combination of the other keys. ``progress`` ends the title."""
    panels = series_of(rows, but=_SHIFT_KEYS)
    columns = math.ceil(math.sqrt(len(panels)))
    shape = math.ceil(len(panels) / columns), columns
    with drawing(path, size=(2.2 + 3.8 * columns**0.8, 1.2 + 3.8 * shape[0] ** 0.8)) as figure:
        least = ", the least over the shift along x" if len(_shifting(rows)) == 3 else ""
        headline(figure, name, f"Gamma surface{least}{progress}")
        _surfaces(figure, panels, _shift_plane(rows), shape)


def _shift(row: Row) -> list[float]:
    values = row["values"]
    return list(values.get(SHIFT) or (values.get(key, 0.0) for key in SHIFT_COMPONENTS))


def _shifting(rows: Sequence[Row]) -> list[int]:
    return np.flatnonzero(np.ptp([_shift(row) for row in rows], axis=0)).tolist()


def _shift_plane(rows: Sequence[Row]) -> list[int]:
    """The two components of the shift that span a surface, if any do; y and z when all three vary."""
    plane = _shifting(rows)[-2:]
    points = np.array([_shift(row) for row in rows])[:, plane]
    return plane if len(plane) == 2 and np.linalg.matrix_rank(points - points[0], tol=1e-9) == 2 else []


def _surfaces(
    figure: Figure, panels: Sequence[tuple[str, list[Row]]], plane: list[int], shape: tuple[int, int]
) -> None:
    heights = []
    for _, rows in panels:
        least: dict[tuple[float, ...], float] = {}
        for row, energy in zip(rows, energies_of(rows, ("done",)), strict=True):
            point = tuple(_shift(row)[axis] for axis in plane)
            least[point] = np.fmin(least.get(point, np.nan), energy)
        heights.append((np.array(list(least)), np.array(list(least.values()))))
    known = np.concatenate([energies[np.isfinite(energies)] for _, energies in heights])
    low, high = (known.min(), known.max()) if len(known) else (0.0, 1.0)
    levels = np.linspace(low, max(high, low + 1e-9 * max(abs(low), 1e-3)), 25)

    for number, ((caption, rows), (points, energies)) in enumerate(zip(panels, heights, strict=True)):
        across, up = (axis_label(SHIFT_COMPONENTS[axis]) for axis in plane)
        axes = figure.add_subplot(*shape, number + 1, xlabel=across, ylabel=up, aspect="equal")
        solved = np.isfinite(energies)
        u, v = points[solved].T
        if solved.any():
            _fill(axes, u, v, energies[solved], levels)
            best = int(np.nanargmin(energies))
            axes.plot(*points[best], "*", color=RIGHT, mec=INK, mew=0.5, ms=12, clip_on=False, zorder=4)
            where = ", ".join(map(short_value, points[best].tolist()))
            caption = f"{caption}\nleast: {energies[best]:.5g} at ({where})".strip()
        axes.plot(*points[~solved].T, "x", color="#777777", ms=4, clip_on=False, in_layout=False)
        colours: dict[str, Any] = {"cmap": DENSITY, "vmin": levels[0], "vmax": levels[-1], "in_layout": False}
        dots = axes.scatter(u, v, c=energies[solved], s=9, ec=INK, lw=0.3, clip_on=False, zorder=3, **colours)
        if missed := [[_shift(row)[axis] for axis in plane] for row in rows if misses_accuracy(row)]:
            axes.plot(*np.transpose(missed), "s", color=ACCENT, mfc="none", clip_on=False, in_layout=False)
            caption += "\nsquares: accuracy not met"
        axes.set_title(caption.strip())
    figure.colorbar(dots, ax=figure.axes, label=energy_label(energy_of(rows)), shrink=0.85)


def _fill(axes: Axes, u: Floats, v: Floats, energies: Floats, levels: Floats) -> None:
    """Colour between the points. A full grid is not cut into triangles, which would break its symmetry."""
    columns, rows = np.unique(u), np.unique(v)
    if np.linalg.matrix_rank([u - u[0], v - v[0]], tol=1e-9) < 2:
        return
    if len(columns) * len(rows) == len(energies):
        grid = energies[np.lexsort((u, v))].reshape(len(rows), len(columns))
        axes.contourf(columns, rows, grid, levels=levels, cmap=DENSITY)
    else:
        axes.tricontourf(u, v, energies, levels=levels, cmap=DENSITY)
