"""The special boundaries of a scan: those near a coincidence, and those that are coherent twins.

A misorientation M is in the left crystal's axes. Its angle to a rotation R is the least over the crystal's
symmetries S, from trace(M^T R S) = 1 + 2 cos(angle).
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from qpmpi.arrays import Floats, Integers
from qpmpi.crystallography.mapped_phase import MappedPhase
from qpmpi.crystallography.miller import direction, plane_normal
from qpmpi.crystallography.rotations import about
from qpmpi.crystallography.sigma import TurningPair
from qpmpi.maps.function import EnergyFunction
from qpmpi.maps.named_boundaries import in_crystal

MAX_SIGMA = 29
_BRANDON = 15.0  # degrees: a misorientation counts as a Sigma within this over the root of Sigma
# Every cubic coincidence up to `MAX_SIGMA` is a turn about one of these.
_AXES = ((0, 0, 1), (1, 0, 0), (1, 1, 0), (1, 1, 1), (2, 1, 0), (2, 1, 1), (2, 2, 1), (3, 1, 1), (3, 3, 1))
#: For each lattice, the planes of its coherent twins, and how many degrees a twin's misorientation may be off
_TWINS = {
    "fcc": ([(1, 1, 1)], _BRANDON / 3**0.5),
    "bcc": ([(1, 1, 2)], _BRANDON / 3**0.5),
    "hexagonal": ([(1, 0, 2), (1, 0, 1), (1, 1, 2), (1, 1, 1)], 5.0),
}
# Drift, the tilt of the specimen and the grid turn the traces of real twins by about 10 degrees.
_TRACE_OFF_PLANE = 15.0  # degrees


@dataclass(frozen=True, eq=False)
class Coincidences:
    """The coincidences of a lattice with itself, up to `MAX_SIGMA`."""

    sigmas: Integers
    variants: list[Floats]  # for each, every rotation (variant, 3, 3) that gives it

    @classmethod
    def of(cls, phase: MappedPhase) -> "Coincidences":
        sigmas, variants = [1], [phase.group]
        for axis in (direction(phase.cell, indices) for indices in _AXES):
            pair = TurningPair(phase.primitive, phase.primitive, partial(about, axis))
            for sigma, angle in pair.coincidences(0, 180, range(1, MAX_SIGMA + 1)):
                rotation = about(axis, angle)
                if min(_degrees_to(rotation[None], known)[0] for known in variants) > 1e-3:
                    sigmas.append(sigma)
                    variants.append(_variants(rotation, phase.group))
        return cls(np.array(sigmas), variants)

    def nearest(self, misorientations: Floats) -> tuple[Floats, Floats]:
        """Each one's Sigma and its angle from it in degrees, or NaN where none meets Brandon's criterion."""
        angles = np.column_stack([_degrees_to(misorientations, each) for each in self.variants])
        shares = angles * np.sqrt(self.sigmas) / _BRANDON
        best, is_near = shares.argmin(axis=1), shares.min(axis=1) <= 1
        found = np.where(is_near, [self.sigmas[best], angles[np.arange(len(best)), best]], np.nan)
        return found[0], found[1]


def twin_energies(function: EnergyFunction, misorientations: Floats, traces: Floats) -> Floats:
    """The energy of the coherent twin on whose plane each segment lies, or NaN.

    ``traces`` are unit vectors in the left crystal's axes.
    """
    phase, energies = function.phase, np.full(len(traces), np.nan)
    planes, allowed = _TWINS.get(str(phase.lattice.kind), ([], 0.0))
    slack = np.sin(np.radians(_TRACE_OFF_PLANE))
    least = np.full(len(traces), allowed)
    for plane in (plane_normal(phase.cell, indices) for indices in planes):
        (energy,) = function.energies(in_crystal(about(plane, 180), plane[None]).frames)
        for normal in phase.group @ plane:
            angles = _degrees_to(misorientations, about(normal, 180) @ phase.group)
            fits = (angles <= least) & (np.abs(traces @ normal) <= slack)
            energies[fits], least[fits] = energy, angles[fits]
    return energies


def _variants(rotation: Floats, group: Floats) -> Floats:
    images = (group[:, None, None] @ np.stack([rotation, rotation.T])[:, None] @ group).reshape(-1, 3, 3)
    # The offset keeps rational entries away from where round-off would decide the rounding.
    return images[np.unique(np.floor(images * 1e5 + 0.4142), axis=0, return_index=True)[1]]


def _degrees_to(misorientations: Floats, rotations: Floats) -> Floats:
    """From each misorientation to the nearest of the rotations."""
    traces = (misorientations.reshape(-1, 9) @ rotations.reshape(-1, 9).T).max(axis=1)
    return np.asarray(np.degrees(np.arccos(((traces - 1) / 2).clip(-1, 1))))
