"""A metal's competing structures: the energy of each against the share of a plane that it adds."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes

from qpmpi.storage.reading import read_answer
from qpmpi.views.style import ACCENT, INK, LEFT, dot, drawing, headline, legend_below

_SHOWN = 0.25  # the range of energies, as a share of the lowest
_TRIAL = "#a9b4bf"


def draw_stored_phases(path: Path) -> None:
    """From the result beside ``path``."""
    with drawing(path, size=(6.0, 4.6), dpi=160) as figure:
        draw_phases(figure.add_subplot(), read_answer(path.parent).summary)


def draw_phases(axes: Axes, summary: Mapping[str, Any]) -> None:
    """Of a periodic boundary of one element. Fractions 0 and 1 are the same, so those at 0 stand at both."""
    phases = summary["boundary_phases"]
    lowest, error = summary["joules_per_m2"], summary["joules_per_m2_error"]
    span = max(_SHOWN * abs(lowest), 0.01)

    def places(structure: Mapping[str, Any]) -> list[tuple[float, float]]:
        fraction = structure["plane_fraction"]
        return [(x, structure["joules_per_m2"]) for x in ([fraction] if fraction else [0, 1])]

    for structures, colour, size in (
        (summary["candidates"], _TRIAL, 3),
        (phases[1:], LEFT, 6),
        (phases[:1], ACCENT, 7),
    ):
        points = [point for each in structures for point in places(each)]
        axes.plot([x for x, _ in points], [y for _, y in points], "o", color=colour, markersize=size)
    labelled: list[tuple[float, float]] = []
    for number, phase in enumerate(phases, 1):
        x, y = places(phase)[0]
        if all(abs(x - other_x) > 0.11 or abs(y - other_y) > span / 25 for other_x, other_y in labelled):
            labelled.append((x, y))
            label = "{}: {}\N{MULTIPLICATION SIGN}{}".format(number, *phase["repeats"])
            axes.annotate(label, (x, y), (5, -3), textcoords="offset points", fontsize=7, color=INK)
    axes.axhspan(lowest - error, lowest + error, color=ACCENT, alpha=0.1, linewidth=0)
    axes.set(xlim=(-0.03, 1.03), ylim=(lowest - span / 12 - error, lowest + span))
    axes.set(xlabel="plane fraction", ylabel="energy (J/m²)")
    names = (("the lowest, with its error", ACCENT), ("phase: repeats", LEFT), ("trials", _TRIAL))
    legend_below(axes, [dot(*each) for each in names])
    subject = f"{summary['material']['element']}, {lowest:.3f} ± {max(error, 1e-3):.3f} J/m²"
    headline(axes, summary["name"], subject, boundary=summary["boundary"]["name"])
