"""The way to convergence: the excess energy and the residual, with each part of the run named."""

from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from qpmpi.arrays import Floats, Integers
from qpmpi.field.analysis.field import stored
from qpmpi.field.analysis.measurements import Measurements
from qpmpi.views.style import ACCENT, INK, LEFT, RIGHT, as_label, legend_below, split

_PHASES = {
    "solve": "first state",
    "refine": "lowest start, refined",
    "check": "stability check",
    "descend": "leaving a saddle",
}
_COLOURS = (INK, LEFT, RIGHT, "#1b9e77", ACCENT, "#7b52ab", "#8c6d31", "#e377c2", "#17becf", "#7f7f7f")


def draw_convergence(axes: Axes, measured: Measurements) -> str:
    history = stored(measured.field).history()
    steps, energies, stages = history["iteration"], history["excess_energy"], history["stage"].astype(int)
    names = stage_names(measured.field.summary, stages)
    energy, gap, residual = panels = split(axes, 3)
    handles: dict[str, Any] = {}
    for stage, name in names.items():
        own = stages == stage
        colour = handles[name].get_color() if name in handles else _COLOURS[len(handles) % len(_COLOURS)]
        style: dict[str, Any] = {"color": colour, "marker": ".", "markersize": 2.5, "linewidth": 1}
        handles[name] = energy.plot(steps[own], energies[own], label=name, **style)[0]
        _plot_positive(gap, steps[own], np.abs(energies[own] - energies[-1]), style)
        _plot_positive(residual, steps[own], history["residual"][own], style)
        if name.startswith("start "):
            end = (steps[own][-1], energies[own][-1])
            place: dict[str, Any] = {"xytext": (0, 3), "textcoords": "offset points", "ha": "right"}
            energy.annotate(name.removeprefix("start "), end, color=colour, fontsize=8, **place)
    ends = np.flatnonzero(np.diff(stages, append=-1))
    _frame_minima(energy, energies[ends])
    for panel in panels:
        for end in steps[ends[:-1]]:
            panel.axvline(end + 0.5, color="0.85", linewidth=0.6, zorder=0)
    (goal,) = residual.step(steps, history["goal"], "--", where="mid", color="0.5", lw=0.8, label="goal")
    legend_below(residual, [*handles.values(), goal] if len(handles) > 1 else [goal])
    residual.xaxis.set_major_locator(MaxNLocator(integer=True))
    energy.set_ylabel("excess\nenergy")
    gap.set_ylabel("distance from\nits last value")
    residual.set(ylabel="residual", xlabel="iteration")
    axes.figure.align_ylabels(panels)
    return "convergence" + (f"; grey lines part the {len(names)} stages" if len(names) > 1 else "")


def stage_names(summary: dict[str, Any], stages: Integers) -> dict[int, str]:
    """What each stage of the history did. A summary that does not say gives a relaxation's their numbers."""
    phases = summary.get("stages") or []
    names = []
    for phase, run in groupby(phases):
        for count, _ in enumerate(run, 1):
            names.append(f"start {count}" if phase == "search" else _PHASES.get(phase, as_label(phase, 30)))
    relaxed = "excess_energy_before" in summary
    return {
        stage: (names[stage] if stage < len(names) else "") or (f"stage {stage}" if relaxed else "run")
        for stage in np.unique(stages).tolist()
    }


def _plot_positive(axes: Axes, steps: Floats, values: Floats, style: dict[str, Any]) -> None:
    shown = np.isfinite(values) & (values > 0)
    if shown.any():
        axes.semilogy(steps[shown], values[shown], **style)


def _frame_minima(axes: Axes, minima: Floats) -> None:
    """A stage can begin far above its minimum, which would flatten the differences between the minima."""
    minima = minima[np.isfinite(minima)]
    if len(minima) and (span := max(np.ptp(minima), 0.01 * np.abs(minima).max())):
        axes.set_ylim(minima.min() - 0.2 * span, minima.max() + 0.8 * span)
