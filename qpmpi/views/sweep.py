"""A sweep's picture: the energy against a varied key, or the gamma surface over the shift."""

import math
import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from qpmpi.arrays import Floats
from qpmpi.case.radians import ANGLE_KEYS
from qpmpi.case.variation import short_key, short_value
from qpmpi.views.gamma_surface import draw_gamma_surface, is_gamma_surface
from qpmpi.views.style import ACCENT, INK, LEFT, RIGHT, as_label, drawing, headline
from qpmpi.views.sweep_series import axis_label, distinct_values, energies_of, energy_label, series_of
from qpmpi.views.sweep_table import Energy, Row, energy_of, misses_accuracy

LOW_ANGLE = 15.0  # Beyond this angle the dislocations' cores overlap, and the Read-Shockley law fails.
_MAX_SERIES = 12
_COLOURS = (LEFT, RIGHT, "#3a923a", "#8856a7", "#8c564b", "#555555")
_CHARACTERS = ("symmetric tilt", "twist", "tilt", "mixed", "none", None)
_ENDED = ("done", "not converged")


def abscissa(rows: Sequence[Row]) -> str:
    """The key along the horizontal axis: an angle if one varies, or else the number with the most values."""

    def merit(key: str) -> tuple[bool, bool, bool, int]:
        count, numeric = len(distinct_values(rows, key)), _is_numeric(rows, key)
        return count > 1, numeric and key in ANGLE_KEYS, numeric, count

    return str(max(rows[0]["values"], key=merit))


def draw_sweep(
    rows: Sequence[Row],
    path: str | os.PathLike[str],
    *,
    name: str = "",
    periodic: Sequence[tuple[float, int]] = (),
    perfect_at_zero: bool = False,
) -> None:
    """Draw the rows that `qpmpi.sweep` returns.

    ``periodic`` holds the angles to mark, each with its Sigma. ``perfect_at_zero`` says that the grains are
    one crystal at angle zero, so that low angles follow the Read-Shockley law.
    """
    done = sum(row["status"] == "done" for row in rows)
    progress = "" if done == len(rows) else f" ({done} of {len(rows)} cases done)"
    if is_gamma_surface(rows):
        draw_gamma_surface(rows, path, name=name, progress=progress)
        return
    with drawing(path, size=(6.4, 4.2)) as figure:
        key, energy = abscissa(rows), energy_of(rows)
        axes = figure.add_subplot(ylabel=energy_label(energy))
        if len(series_of(rows, but=[key])) > max(len(rows) / 2, 1) and not _is_grid(rows):
            against = _scatter(axes, rows)
        else:
            against = short_key(key)
            _curves(axes, rows, key, perfect_at_zero)
            if key in ANGLE_KEYS and _is_numeric(rows, key):
                found = [(row["values"][key], row["sigma"]) for row in rows if row["sigma"]]
                _mark_periodic(axes, [*periodic, *found])
                if energy.key != "excess_energy":
                    _mark_cusps(axes, rows, key, [*periodic, *found])
        if axes.get_legend_handles_labels()[0]:
            # A curve that rises from zero leaves that corner empty.
            rising = perfect_at_zero and axes.get_ylim()[0] <= 0
            axes.legend(frameon=True, edgecolor="#bbbbbb", loc="lower right" if rising else "best")
        headline(figure, name, f"{energy.name.capitalize()} against {against}{progress}")


def cusps(
    angles: Floats, energies: Floats, errors: Floats, periodic: Sequence[tuple[float, int]]
) -> list[int]:
    """The places, among rising angles, of the points that lie in a cusp.

    Between cusps the curve is concave, as the Read-Shockley law has it. So such a point is the nearest one
    to a periodic angle, and lies furthest below the chord of a span round it, by more than the errors allow.
    """

    def is_cusp(place: int, reach: int) -> bool:
        span = np.arange(max(0, place - reach), min(len(angles), place + reach + 1))
        ends = span[[0, -1]]
        depths = np.interp(angles[span], angles[ends], energies[ends]) - energies[span]
        slack = np.hypot(np.interp(angles[place], angles[ends], errors[ends]), errors[place])
        return bool(span[depths.argmax()] == place and depths.max() > slack + 1e-12 * abs(energies[place]))

    nearest = {int(np.abs(angles - angle).argmin()) for angle, _ in periodic} if len(angles) > 2 else ()
    return sorted(place for place in nearest if any(is_cusp(place, reach) for reach in (1, 2, 4, 8, 16)))


def read_shockley(degrees: Floats, energies: Floats) -> tuple[float, float] | None:
    """E0 and A of E = E0 theta (A - ln theta), theta in radians, from three or more low angles."""
    low = (degrees > 0) & (degrees <= LOW_ANGLE)
    if len(set(degrees[low])) < 3:
        return None
    theta = np.radians(degrees[low])
    terms = np.column_stack([theta, -theta * np.log(theta)])
    core, elastic = np.linalg.lstsq(terms, energies[low])[0]
    return (float(elastic), float(core / elastic)) if elastic > 0 else None


def _is_numeric(rows: Sequence[Row], key: str) -> bool:
    return all(type(row["values"][key]) in (int, float) for row in rows)


def _is_grid(rows: Sequence[Row]) -> bool:
    """Whether they are every combination of their keys' values, as a table's rows seldom are."""
    return math.prod(len(distinct_values(rows, key)) for key in rows[0]["values"]) <= len(rows)


def _points(rows: Sequence[Row], x: Floats, energy: Energy) -> Floats:
    """(3, point): the place, energy and error of each row that has an energy, from left to right."""
    errors = [energy.error(row) or 0.0 for row in rows]
    points = np.array([x, energies_of(rows, _ENDED, energy), errors])
    return points[:, [place for place in np.argsort(x) if np.isfinite(points[1, place])]]


def _plot(axes: Axes, rows: Sequence[Row], x: Floats, energy: Energy, style: str, **looks: Any) -> Floats:
    """Draw the `_points` of some rows, with error bars where they have errors."""
    points = _points(rows, x, energy)
    if points.size:
        axes.plot(*points[:2], style, **looks)
    if points[2].any():
        axes.errorbar(
            points[0], points[1], points[2], fmt="none", ecolor=looks["color"], elinewidth=0.8, capsize=2
        )
    return points


def _is_sound(row: Row) -> bool:
    return row["status"] == "done" and not misses_accuracy(row)


def _curves(axes: Axes, rows: Sequence[Row], key: str, perfect_at_zero: bool) -> None:
    numeric, energy = _is_numeric(rows, key), energy_of(rows)
    places = {value: place for place, value in enumerate(distinct_values(rows, key))}

    def positions(some: Sequence[Row]) -> Floats:
        values = [row["values"][key] for row in some]
        return np.array(values if numeric else [places[repr(value)] for value in values], dtype=float)

    series = series_of(rows, but=[key])
    many = colormaps["viridis"](np.linspace(0, 0.9, len(series)))
    named = np.linspace(0, len(series) - 1, _MAX_SERIES).round()
    for number, (caption, members) in enumerate(series):
        colour = _COLOURS[number] if len(series) <= len(_COLOURS) else many[number]
        sound = list(filter(_is_sound, members))
        caption = caption if number in named else ""
        looks = {"color": colour, "ms": 4 if len(sound) < 30 else 2.5, "label": caption}
        x, energies, _ = _plot(axes, sound, positions(sound), energy, "o-" if numeric else "o", **looks)
        if perfect_at_zero and (fit := read_shockley(x, energies)):
            theta = np.radians(np.linspace(1e-6, LOW_ANGLE, 200))
            law = rf"Read-Shockley: ${fit[0]:.3g}\,\theta\,({fit[1]:.3g} - \ln\theta)$"
            curve = fit[0] * theta * (fit[1] - np.log(theta))
            axes.plot(np.degrees(theta), curve, "--", color=colour, label=law if len(series) <= 3 else "")
    _mark_doubtful(axes, rows, positions(rows))
    axes.set_xlabel(axis_label(key))
    if not numeric:
        names = {places[repr(value)]: value for value in (row["values"][key] for row in rows)}
        shown = list(names)[:: math.ceil(len(names) / 30)]
        captions = [as_label(short_value(names[place]), 24) for place in shown]
        axes.set_xticks(shown, captions, rotation=45 if sum(map(len, captions)) > 60 else 0)
        axes.set_xlim(-0.5, len(names) - 0.5)


def _scatter(axes: Axes, rows: Sequence[Row]) -> str:
    """Cases that form no curves, coloured by character. Returns what they are drawn against."""
    boundaries, energy = [row.get("boundary") or {} for row in rows], energy_of(rows)
    angles = np.array([boundary.get("angle") for boundary in boundaries], dtype=float)
    ended = np.array([row["status"] in _ENDED for row in rows])
    by_angle = np.isfinite(angles[ended]).all() and len(set(angles[ended].round(6))) > 1
    x = angles if by_angle else np.arange(len(rows), dtype=float)
    for character, colour in zip(_CHARACTERS, _COLOURS, strict=True):
        chosen = [
            n for n, row in enumerate(rows) if _is_sound(row) and boundaries[n].get("character") == character
        ]
        _plot(axes, [rows[n] for n in chosen], x[chosen], energy, "o", color=colour, ms=4, label=character)
    _mark_doubtful(axes, rows, x)
    axes.set_xlabel("disorientation angle (degrees)" if by_angle else "case")
    axes.locator_params(axis="x", integer=not by_angle)
    return "disorientation" if by_angle else "case number"


def _mark_doubtful(axes: Axes, rows: Sequence[Row], x: Floats) -> None:
    """The cases that ended short of their goal, apart from the curves."""
    energy = energy_of(rows)
    kinds = {"not converged": "o", "accuracy not met": "s"}
    doubts = [_doubt(row, energy) for row in rows]
    for doubt, marker in kinds.items():
        chosen = [place for place, found in enumerate(doubts) if found == doubt]
        _plot(
            axes, [rows[n] for n in chosen], x[chosen], energy, marker, color=ACCENT, mfc="none", label=doubt
        )
    if failed := [
        place for place, row in zip(x, rows, strict=True) if row["status"] == "failed" and np.isfinite(place)
    ]:
        floor = axes.get_xaxis_transform()
        axes.plot(failed, [0.02] * len(failed), "x", color=ACCENT, transform=floor, label="failed")
    # The axis spans the whole sweep from the start, so that the picture fills in and does not jump.
    axes.update_datalim(np.column_stack([x, np.zeros(len(x))]), updatey=False)
    axes.autoscale_view()


def _doubt(row: Row, energy: Energy) -> str | None:
    if row["status"] == "not converged" and energy.error(row) is None:
        return "not converged"
    return "accuracy not met" if row["status"] in _ENDED and not _is_sound(row) else None


def _mark_cusps(axes: Axes, rows: Sequence[Row], key: str, periodic: Sequence[tuple[float, int]]) -> None:
    marks = []
    for _, members in series_of(rows, but=[key]):
        distinct = list({row["values"][key]: row for row in members}.values())
        points = _points(distinct, np.array([row["values"][key] for row in distinct]), energy_of(rows))
        marks += [points[:2, place] for place in cusps(points[0], points[1], points[2], periodic)]
    if marks:
        axes.plot(*np.transpose(marks), "v", color=INK, mfc="none", mew=0.8, ms=11, label="cusp")


def _mark_periodic(axes: Axes, angles: Sequence[tuple[float, int]]) -> None:
    """Mark the angles in view, the lowest Sigma first, as far as their labels stay apart."""
    low, high = axes.get_xlim()
    marks: dict[float, int] = {}
    for angle, sigma in sorted(angles, key=lambda pair: pair[1]):
        if low <= angle <= high and all(abs(angle - other) > 0.025 * (high - low) for other in marks):
            marks[angle] = sigma
            axes.axvline(angle, color="#999999", linewidth=0.6, linestyle=":", zorder=0)
    if marks:
        top = axes.secondary_xaxis("top")
        top.set_xticks(list(marks), [f"Σ{sigma}" for sigma in marks.values()], rotation=90, fontsize=7)
