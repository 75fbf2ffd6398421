"""A picture of the boundaries of an EBSD scan, coloured by their energies."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from qpmpi.case.scan import UNINDEXED
from qpmpi.maps.opened_map import OpenedMap
from qpmpi.maps.traces import ScanBoundaries
from qpmpi.views.energy_map import energy_label
from qpmpi.views.style import as_label, headline, legend_below

SIZE = (7.5, 6.4)  # inches
_COVERED, _OTHER, _LOST, _UNCOVERED_LINE = (1, 1, 1), (0.88, 0.88, 0.88), (0.45, 0.45, 0.45), "#8c8c8c"


def draw_microstructure(axes: Axes, found: ScanBoundaries, opened: OpenedMap) -> None:
    """With y downwards, as the microscope shows a scan."""
    segments, covered, image = found.segments, found.is_covered, found.segments.image
    kinds = np.where(image == found.phase, 0, np.where(image == UNINDEXED, 2, 1))
    left, right, top, bottom = segments.extent
    shades = np.rint(255 * np.array([_COVERED, _OTHER, _LOST])).astype(np.uint8)
    axes.imshow(shades[kinds], extent=(left, right, bottom, top), interpolation="nearest")
    width = float(np.clip(220 / max(image.shape[0], image.shape[1] / 2), 0.4, 2.0))
    axes.add_collection(
        LineCollection(list(segments.ends[~covered]), colors=_UNCOVERED_LINE, linewidths=0.3 * width)
    )
    is_twin = np.isfinite(found.figures["twin_energy"])
    energies = np.where(is_twin, found.figures["twin_energy"], found.figures["energy"])
    lines = LineCollection(
        list(segments.ends[covered]),
        array=energies[covered],
        cmap="turbo",
        linewidths=width,
        capstyle="round",
    )
    axes.add_collection(lines)
    if covered.any():
        axes.figure.colorbar(lines, ax=axes, label=energy_label(opened.function), shrink=0.8)
    legend_below(axes, _legend(found))
    axes.set(xlabel="x of the scan", ylabel="y of the scan")
    subtitle = f"Map {as_label(opened.name, 30)}, averaged over the unknown inclination"
    if is_twin.any():
        subtitle += "; coherent twins have their own energy"
    headline(axes, found.scan.path.name, subtitle)


def _legend(found: ScanBoundaries) -> list[Any]:
    scan = found.scan
    own = as_label(scan.phases[found.phase].name, 30)
    handles: list[Any] = [Patch(facecolor=_COVERED, edgecolor=_UNCOVERED_LINE, linewidth=0.5, label=own)]
    present = set(np.unique(scan.numbers).tolist()) - {found.phase}
    if others := ", ".join(phase.name for number, phase in scan.phases.items() if number in present):
        handles.append(Patch(facecolor=_OTHER, label=as_label(others, 30)))
    if UNINDEXED in present:
        handles.append(Patch(facecolor=_LOST, label="not indexed"))
    if not found.is_covered.all():
        handles.append(Line2D([], [], color=_UNCOVERED_LINE, linewidth=0.6, label="not covered by the map"))
    return handles
