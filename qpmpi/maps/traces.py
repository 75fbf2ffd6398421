"""The energies of the boundaries in an EBSD scan, which shows only their traces."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from qpmpi.arrays import Flags, Floats
from qpmpi.case.ebsd_file import read_scan
from qpmpi.case.numbers import number
from qpmpi.case.scan import Scan
from qpmpi.crystallography.five_parameters import disorientation_vectors
from qpmpi.errors import InputError
from qpmpi.maps.coverage import covered_phase
from qpmpi.maps.function import EnergyFunction
from qpmpi.maps.microstructure import Microstructure, microstructure
from qpmpi.maps.named_boundaries import in_sample
from qpmpi.maps.opened_map import OpenedMap
from qpmpi.maps.twins import Coincidences, twin_energies

#: The scan's x and y in the axes of the Euler angles. Reversing both would leave every trace as it is.
SCAN_AXES = {
    "x,y": ((1, 0, 0), (0, 1, 0)),
    "x,-y": ((1, 0, 0), (0, -1, 0)),
    "y,x": ((0, 1, 0), (1, 0, 0)),
    "y,-x": ((0, 1, 0), (-1, 0, 0)),
}
USUAL_AXES = {"ang": "y,x", "ctf": "x,-y"}
#: What is found for each segment that the map covers. ``angle`` is that of the disorientation, in degrees.
FIGURES = ("angle", "energy", "lowest", "highest", "error", "sigma", "sigma_deviation", "twin_energy")
_INCLINATIONS = np.radians(np.arange(-90, 90, 5))
_BLOCK = 2000  # segments


@dataclass(frozen=True, eq=False)
class ScanBoundaries:
    scan: Scan
    segments: Microstructure
    phase: int  # the number of the scan's phase that the map is of
    scan_axes: str
    is_covered: Flags
    figures: dict[str, Floats]  # under `FIGURES`, for each segment, with NaN where one does not apply
    units: str
    notes: list[str]

    def summary(self) -> dict[str, Any]:
        lengths, energies = self.segments.lengths[self.is_covered], self.figures["energy"][self.is_covered]
        return {
            "phase": self.scan.phases[self.phase].name,
            "scan_axes": self.scan_axes,
            "points": len(self.scan.numbers),
            "grains": self.segments.grain_count,
            "segments": len(self.is_covered),
            "covered_segments": len(lengths),
            "twin_segments": int(np.isfinite(self.figures["twin_energy"]).sum()),
            "mean_energy": float(np.average(energies, weights=lengths)) if len(lengths) else None,
            "units": self.units,
            "notes": self.notes,
        }


def scan_boundaries(
    opened: OpenedMap, path: Path, *, phase: object, min_angle: float, scan_axes: str | None
) -> ScanBoundaries:
    """The options are as the user gave them."""
    min_angle = number("min_angle", min_angle, 0.1, 30, " degrees")
    if scan_axes is not None and (scan_axes := str(scan_axes).lower().replace(" ", "")) not in SCAN_AXES:
        raise InputError(
            f"{scan_axes!r} is not known", f"use one of: {'  '.join(SCAN_AXES)}", key="scan_axes"
        )
    scan = read_scan(path)
    own, notes = covered_phase(scan, opened.phase, opened.material, phase)
    segments, scan_axes = microstructure(scan, min_angle), scan_axes or USUAL_AXES[scan.kind]
    is_covered = (segments.phases == own).all(axis=1)
    figures = _figures(opened.function, segments, is_covered, scan_axes)
    units = opened.function.units
    return ScanBoundaries(scan, segments, own, scan_axes, is_covered, figures, units, scan.notes + notes)


def _figures(
    function: EnergyFunction, segments: Microstructure, is_covered: Flags, scan_axes: str
) -> dict[str, Floats]:
    lengths, coincidences = segments.lengths, Coincidences.of(function.phase)
    traces = (segments.ends[:, 1] - segments.ends[:, 0]) / lengths[:, None] @ np.array(SCAN_AXES[scan_axes])
    columns, covered = np.full((len(FIGURES), len(is_covered)), np.nan), np.flatnonzero(is_covered)
    for start in range(0, len(covered), _BLOCK):
        part = covered[start : start + _BLOCK]
        orientations = segments.orientations[part]
        to_left = orientations[:, 0].mT
        misorientations, in_left = (
            to_left @ orientations[:, 1],
            np.einsum("sij,sj->si", to_left, traces[part]),
        )
        columns[:, part] = (
            np.degrees(np.linalg.norm(disorientation_vectors(orientations, function.phase.group), axis=1)),
            *_over_inclinations(function, orientations, traces[part]),
            *coincidences.nearest(misorientations),
            twin_energies(function, misorientations, in_left),
        )
    return dict(zip(FIGURES, columns, strict=True))


def _over_inclinations(function: EnergyFunction, orientations: Floats, traces: Floats) -> tuple[Floats, ...]:
    """The mean, the lowest and the highest energy over the planes through each trace, and the mean error.

    If all normals are equally common, those at the angle t from the section's plane are met in proportion to
    cos(t)^2: once for the solid angle, and once for the chance that the section cuts them.
    """
    up, weights = np.array([0.0, 0, 1]), np.cos(_INCLINATIONS) ** 2 / (len(_INCLINATIONS) / 2)
    normals = np.cross(traces, up)[:, None] * np.cos(_INCLINATIONS)[:, None]
    normals += up * np.sin(_INCLINATIONS)[:, None]
    left, right = np.repeat(orientations, len(_INCLINATIONS), axis=0).swapaxes(0, 1)
    values = function(in_sample(left, right, normals.reshape(-1, 3)).frames, torque=False)
    energies, errors = values.energy.reshape(len(traces), -1), values.error.reshape(len(traces), -1)
    return energies @ weights, energies.min(axis=1), energies.max(axis=1), errors @ weights
