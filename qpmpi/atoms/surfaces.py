"""The relaxed free surface that cleaving leaves on a grain, from a film of its unstrained crystal.

    energy = (E - N e) / (2 area)

The film is one period of the plane wide, so its faces relax but do not reconstruct.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from qpmpi.arrays import Floats
from qpmpi.atoms.bicrystal import Grain, film, plane_ends
from qpmpi.atoms.metal import JOULES_PER_M2
from qpmpi.atoms.prism import Prism
from qpmpi.atoms.tasks import FINE, Task, side_by_side
from qpmpi.crystallography.approximants import periods
from qpmpi.crystallography.miller import plane_indices
from qpmpi.runner.tasks import Strategy

# Lengths are in neighbour distances.
_THICKNESS, _CUTOFFS = 12.0, 4.0  # of a film, at least
_LARGEST_NET = 150.0
_NEAR = 0.1  # degrees, by which a plane with a small net may stand in for an irrational one


@dataclass(frozen=True)
class Surface:
    energy: float | None  # in J/m^2; None if the film is out of the potential's range
    plane: list[int] | None  # the Miller indices of the plane that was cut
    degrees_off: float  # from the grain's own


def free_surfaces(grains: tuple[Grain, Grain], cutoff: float) -> Strategy[list[Surface]]:
    """The potential's ``cutoff`` is in angstroms."""
    return side_by_side([_free_surface(grain, cutoff) for grain in grains])


def _free_surface(grain: Grain, cutoff: float) -> Strategy[Surface]:
    """On the grain's own plane if that has a small net, and else on the nearest plane that has."""
    normal = _cleavage_normal(grain)
    turn = Rotation.align_vectors([1, 0, 0], normal)[0]
    turned = grain.mapped(turn.as_matrix())
    prism = Prism.of_period(periods(turned.lattice, turned.lattice))
    thickness = max(_THICKNESS * grain.metal.distance, _CUTOFFS * cutoff)
    atoms = film(turned, prism, *plane_ends(turned, prism, near=0), thickness)
    (outcome,) = yield [Task(atoms, FINE)]
    energy = (outcome.energy - len(atoms) * grain.metal.energy) / (2 * prism.area) * JOULES_PER_M2
    return Surface(
        float(energy) if energy < np.inf else None,
        plane_indices(grain.crystal.cell, normal),
        round(float(np.degrees(turn.magnitude())), 6),
    )


def _cleavage_normal(grain: Grain) -> Floats:
    lattice = grain.lattice / grain.metal.distance
    indices = np.rint(np.outer(np.arange(1, 2 * _LARGEST_NET), lattice[0] / np.abs(lattice[0]).max()))
    normals = indices @ np.linalg.inv(lattice)
    lengths = np.linalg.norm(normals, axis=1, keepdims=True)
    normals = (normals / lengths)[lengths[:, 0] * abs(np.linalg.det(lattice)) <= _LARGEST_NET]
    degrees = np.degrees(np.linalg.norm(normals[:, 1:], axis=1)).round(7)
    # The areas grow along the list, so of several planes that are near enough this takes the smallest.
    return np.asarray(
        normals[degrees.argmin() if degrees.min() == 0 else np.maximum(degrees, _NEAR).argmin()]
    )
