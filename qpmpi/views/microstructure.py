"""The boundaries of an EBSD scan with their energies, as a picture and as a table."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from qpmpi.case.ebsd_file import UNINDEXED, Scan
from qpmpi.crystallography.rotations import to_bunge
from qpmpi.maps.microstructure import Microstructure
from qpmpi.maps.traces import TraceEnergies
from qpmpi.views.style import headline, legend_below, plain

COLUMNS = (
    *("x1", "y1", "x2", "y2", "length", "left_grain", "right_grain", "left_phase", "right_phase"),
    *("left_euler", "right_euler", "covered", "angle", "energy", "lowest", "highest", "error"),
)
_COVERED, _OTHER, _LOST, _UNCOVERED_LINE = (1, 1, 1), (0.88, 0.88, 0.88), (0.45, 0.45, 0.45), "#8c8c8c"


def draw_microstructure(
    axes: Axes, scan: Scan, found: Microstructure, energies: TraceEnergies, phase: int, name: str, label: str
) -> None:
    """With y downwards, as the microscope shows a scan."""
    kinds = np.where(found.image == phase, 0, np.where(found.image == UNINDEXED, 2, 1))
    left, right, top, bottom = found.extent
    shades = np.rint(255 * np.array([_COVERED, _OTHER, _LOST])).astype(np.uint8)
    axes.imshow(shades[kinds], extent=(left, right, bottom, top), interpolation="nearest")
    width = float(np.clip(220 / max(found.image.shape[0], found.image.shape[1] / 2), 0.4, 2.0))
    covered, own = energies.is_covered, plain(scan.phases[phase].name, 30)
    axes.add_collection(
        LineCollection(list(found.ends[~covered]), colors=_UNCOVERED_LINE, linewidths=0.3 * width)
    )
    lines = LineCollection(
        list(found.ends[covered]),
        array=energies.mean[covered],
        cmap="turbo",
        linewidths=width,
        capstyle="round",
    )
    axes.add_collection(lines)
    if covered.any():
        axes.figure.colorbar(lines, ax=axes, label=label, shrink=0.8)
    others = ", ".join(
        each.name for number, each in scan.phases.items() if number != phase and (found.image == number).any()
    )
    handles: list[Any] = [Patch(facecolor=_COVERED, edgecolor=_UNCOVERED_LINE, linewidth=0.5, label=own)]
    handles += [Patch(facecolor=_OTHER, label=plain(others, 30))] * bool(others)
    handles += [Patch(facecolor=_LOST, label="not indexed")] * bool((scan.numbers == UNINDEXED).any())
    handles += [Line2D([], [], color=_UNCOVERED_LINE, linewidth=0.6, label="not covered by the map")] * (
        not covered.all()
    )
    legend_below(axes, handles)
    axes.set(xlabel="x of the scan", ylabel="y of the scan")
    headline(
        axes,
        scan.path.name,
        f"Map {plain(name, 30)}, averaged over the unknown inclination",
    )


def segment_rows(scan: Scan, found: Microstructure, energies: TraceEnergies) -> Iterator[dict[str, Any]]:
    """Under `COLUMNS`."""
    places = np.column_stack([found.ends.reshape(-1, 4), found.lengths]).tolist()
    figures = np.column_stack(
        [energies.angle, energies.mean, energies.lowest, energies.highest, energies.error]
    )
    for index, angles in enumerate(to_bunge(found.orientations.mT).round(3).tolist()):
        is_covered = bool(energies.is_covered[index])
        cells = (
            *(float(f"{value:.8g}") for value in places[index]),
            *found.grains[index].tolist(),
            *(scan.phases[number].name for number in found.phases[index]),
            *(" ".join(map(str, each)) for each in angles),
            is_covered,
            *(float(f"{value:.5g}") if is_covered else None for value in figures[index]),
        )
        yield dict(zip(COLUMNS, cells, strict=True))
