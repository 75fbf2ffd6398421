"""The planes in which two materials meet: whether they stay apart, and the dislocations between them.

Atoms have the array "grain", and are periodic along the second and the third edge of their cell.
"""

import numpy as np
from ase import Atoms

from qpmpi.arrays import Floats, Integers
from qpmpi.atoms.bicrystal import LEFT, RIGHT
from qpmpi.atoms.prism import Prism
from qpmpi.atoms.slab import Slab

# Lengths are in neighbour distances.
_THICKNESS = 0.68  # a first plane has the atoms of so thick a layer, which is most of one close-packed plane
_TOUCHING = 1.17  # unlike atoms that are nearer than this touch
_SHORTEST_SPACING = 2.2  # of dislocations that the atoms of a plane can show


def is_abrupt(slab: Slab) -> bool:
    """Whether no atom lies beyond the other grain's first plane."""
    for side, outwards in ((LEFT, -1), (RIGHT, 1)):
        grain, depths = slab.bicrystal.grains[side], outwards * slab.positions[:, 0]
        count = int(_THICKNESS * grain.metal.distance * slab.prism.area / grain.volume)
        if depths[slab.grains != side].max() > np.sort(depths[slab.grains == side])[count]:
            return False
    return True


def first_plane(atoms: Atoms, side: int, distance: float) -> Integers:
    """The numbers of a grain's atoms that touch the other grain. ``distance`` is that between neighbours."""
    own = np.flatnonzero(atoms.arrays["grain"] == side)
    gaps = np.linalg.norm(_to_the_other_grain(atoms, own, side), axis=1)
    return np.asarray(own[gaps < _TOUCHING * max(distance, gaps.min())])


def registry(atoms: Atoms, plane: Integers) -> Floats:
    """How far to the side of the other grain's nearest atom each of a first ``plane`` is: 0 on top of it."""
    steps = _to_the_other_grain(atoms, plane, atoms.arrays["grain"][plane[0]])
    return np.asarray(np.linalg.norm(steps[:, 1:], axis=1))


def measured_spacings(atoms: Atoms, distance: float, count: int) -> list[float]:
    """The wavelengths of the ``count`` strongest waves of the `registry` that differ in direction."""
    plane, edges = first_plane(atoms, LEFT, distance), atoms.cell.array[1:, 1:]
    signal, limit = registry(atoms, plane), 1 / (_SHORTEST_SPACING * distance)
    reach = (limit * np.linalg.norm(edges, axis=1)).astype(int)
    indices = np.indices(2 * reach + 1).reshape(2, -1).T - reach
    waves = indices[len(indices) // 2 + 1 :] @ np.linalg.inv(edges).T  # one of each two opposite ones
    waves = waves[np.linalg.norm(waves, axis=1) < limit]
    phases = np.exp(2j * np.pi * waves @ atoms.positions[plane, 1:].T)
    strongest: list[Floats] = []
    for wave in waves[np.argsort(-np.abs(phases @ (signal - signal.mean())))]:
        is_harmonic = any(abs(np.linalg.det([wave, each])) < 1e-9 * limit**2 for each in strongest)
        if len(strongest) < count and not is_harmonic:
            strongest.append(wave)
    return sorted((float(1 / np.linalg.norm(wave)) for wave in strongest), reverse=True)


def _to_the_other_grain(atoms: Atoms, numbers: Integers, side: int) -> Floats:
    prism, others = Prism.of_period(atoms.cell.array[1:, 1:]), atoms.arrays["grain"] != side
    return prism.nearest(atoms.positions[others], atoms.positions[numbers])[1]
