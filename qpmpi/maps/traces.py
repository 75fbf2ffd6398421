"""The energies of the boundaries in an EBSD scan, which shows only their traces."""

import re
from dataclasses import dataclass

import numpy as np

from qpmpi.arrays import Flags, Floats
from qpmpi.case.ebsd_file import Scan, ScanPhase
from qpmpi.crystallography.five_parameters import disorientation_vectors
from qpmpi.errors import InputError, suggestion
from qpmpi.maps.function import EnergyFunction
from qpmpi.maps.microstructure import Microstructure
from qpmpi.maps.named_boundaries import in_sample

#: The scan's x and y in the axes of the Euler angles. Reversing both would leave every trace as it is.
SCAN_AXES = {
    "x,y": ((1, 0, 0), (0, 1, 0)),
    "x,-y": ((1, 0, 0), (0, -1, 0)),
    "y,x": ((0, 1, 0), (1, 0, 0)),
    "y,-x": ((0, 1, 0), (-1, 0, 0)),
}
USUAL_AXES = {"ang": "y,x", "ctf": "x,-y"}
_INCLINATIONS = np.radians(np.arange(-90, 90, 5))
_BLOCK = 2000  # segments
_SAME_SIZE = 0.02  # of two lattice constants
_STRUCTURES = {
    "bcc": (229, r"bcc|ferrit|martensit|iron.{0,3}alpha|alpha.?(iron|fe)"),
    "fcc": (225, r"fcc|austenit|iron.{0,3}gamma|gamma.?(iron|fe)"),
}


@dataclass(frozen=True, eq=False)
class TraceEnergies:
    """For each segment. All but ``is_covered`` are NaN where the map does not apply."""

    is_covered: Flags
    angle: Floats  # of the disorientation, in degrees
    mean: Floats
    lowest: Floats
    highest: Floats
    error: Floats


def trace_energies(
    function: EnergyFunction, found: Microstructure, phase: int, scan_axes: str
) -> TraceEnergies:
    """Over the planes through each trace.

    If all normals are equally common, those at the angle t from the section's plane are met in proportion to
    cos(t)^2: once for the solid angle, and once for the chance that the section cuts them.
    """
    is_covered = (found.phases == phase).all(axis=1)
    along = (found.ends[:, 1] - found.ends[:, 0]) / found.lengths[:, None] @ np.array(SCAN_AXES[scan_axes])
    up, weights = np.array([0.0, 0, 1]), np.cos(_INCLINATIONS) ** 2 / (len(_INCLINATIONS) / 2)
    columns, covered = np.full((5, len(is_covered)), np.nan), np.flatnonzero(is_covered)
    for start in range(0, len(covered), _BLOCK):
        part = covered[start : start + _BLOCK]
        normals = np.cross(along[part], up)[:, None] * np.cos(_INCLINATIONS)[:, None]
        normals += up * np.sin(_INCLINATIONS)[:, None]
        left, right = np.repeat(found.orientations[part], len(_INCLINATIONS), axis=0).swapaxes(0, 1)
        values = function(in_sample(left, right, normals.reshape(-1, 3)).frames, torque=False)
        energies, errors = values.energy.reshape(len(part), -1), values.error.reshape(len(part), -1)
        angles = np.linalg.norm(
            disorientation_vectors(found.orientations[part], function.phase.group), axis=1
        )
        columns[:, part] = (
            np.degrees(angles),
            energies @ weights,
            energies.min(axis=1),
            energies.max(axis=1),
            errors @ weights,
        )
    return TraceEnergies(is_covered, *columns)


def covered_phase(scan: Scan, function: EnergyFunction, lattice_constant: float | None, named: object) -> int:
    """The number of the scan's phase that the map is of: the one ``named``, or the only one that fits."""
    system, kind = function.phase.system, function.phase.lattice.kind
    listing = ", ".join(f"{number} ({phase.name})" for number, phase in scan.phases.items())
    if named is None:
        fitting = [
            number
            for number, phase in scan.phases.items()
            if phase.system == system and _may_be(phase, kind, lattice_constant)
        ]
        if len(fitting) != 1:
            size = f" with a = {lattice_constant:.3f} angstroms" if lattice_constant else ""
            found = "several phases that may be" if fitting else "no phase that is"
            cause = f"has {found} {function.phase.name}{size}"
            raise InputError(cause, f"choose one of {listing} with --phase", key=scan.path)
        return fitting[0]
    names = {phase.name.lower(): number for number, phase in scan.phases.items()}
    names |= {str(number): number for number in scan.phases}
    if (number := names.get(str(named).strip().lower())) is None:
        raise InputError(f"{named!r} is none of {listing}", suggestion(str(named), names), key="phase")
    if scan.phases[number].system != system:
        cause = f"{scan.phases[number].name} does not have the full {system} symmetry of the map"
        raise InputError(cause, "use another map", key="phase")
    return number


def _may_be(phase: ScanPhase, kind: str | None, lattice_constant: float | None) -> bool:
    if lattice_constant and abs((phase.lattice_constant or 0) / lattice_constant - 1) > _SAME_SIZE:
        return False
    return not any(
        name != kind and (phase.space_group == group or re.search(pattern, phase.name.lower()))
        for name, (group, pattern) in _STRUCTURES.items()
    )
