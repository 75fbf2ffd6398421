"""The energy over all planes of one misorientation: its mean, and the Wulff shape of an enclosed grain."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy.spatial import HalfspaceIntersection

from qpmpi.arrays import Floats
from qpmpi.crystallography.lattice import lattice_vectors
from qpmpi.errors import InputError
from qpmpi.maps.function import EnergyFunction
from qpmpi.maps.named_boundaries import across, in_crystal

_MEAN_NORMALS, _WULFF_NORMALS = 150, 4000
_DENSE = 4.6  # Planes with reciprocal vectors up to this length, in the phase's units, are tried as facets.


@dataclass(frozen=True, eq=False)
class Face:
    normal: Floats
    energy: float
    corners: Floats  # (corner, 3), in their order round the face
    area: float


def hemisphere(count: int) -> Floats:
    """Unit vectors that each stand for the same solid angle, on a Fibonacci spiral."""
    heights, turns = (np.arange(count) + 0.5) / count, np.pi * (3 - np.sqrt(5)) * np.arange(count)
    radii = np.sqrt(1 - heights**2)
    return np.column_stack([radii * np.cos(turns), radii * np.sin(turns), heights])


def mean_energies(function: EnergyFunction, misorientations: Floats) -> Floats:
    """Over all normals alike."""
    normals, means = hemisphere(_MEAN_NORMALS), [np.zeros(0)]
    for start in range(0, len(misorientations), 500):
        part = misorientations[start : start + 500]
        frames = in_crystal(np.repeat(part, len(normals), axis=0), np.tile(normals, (len(part), 1))).frames
        means.append(function.energies(frames).reshape(len(part), -1).mean(axis=1))
    return np.concatenate(means)


def likely_normals(function: EnergyFunction, misorientation: Floats, count: int) -> Floats:
    """An even spread over half of all planes, and the dense planes of both crystals, where cusps lie."""
    waves = lattice_vectors(function.phase.reciprocal, _DENSE)
    waves = np.concatenate([waves, waves @ misorientation.T])
    waves /= np.linalg.norm(waves, axis=1, keepdims=True)
    waves = waves[waves @ (1e-6, 1e-3, 1) > 0]
    distinct = np.unique(np.floor(waves * 1e5 + 0.4142), axis=0, return_index=True)[1]
    return np.concatenate([waves[np.sort(distinct)], hemisphere(count)])


def wulff_faces(normals: Floats, energies: Floats) -> list[Face]:
    """The points r with |r . n| <= energy(n) for every n: the shape of least energy for its volume."""
    normals, energies = np.concatenate([normals, -normals]), np.tile(energies, 2)
    shape = HalfspaceIntersection(np.column_stack([normals, -energies / energies.max()]), np.zeros(3))
    touching = defaultdict(list)
    for corner, planes in enumerate(shape.dual_facets):
        for plane in planes:
            touching[plane].append(corner)
    faces, frames = [], across(normals)
    for plane, members in touching.items():
        corners = shape.intersections[members] * energies.max()
        points = (corners - corners.mean(axis=0)) @ frames[plane, 1:].T @ (1, 1j)
        order = np.argsort(np.angle(points))
        area = np.vdot(points[np.roll(order, 1)], points[order]).imag / 2
        faces.append(Face(normals[plane], float(energies[plane]), corners[order], float(area)))
    return faces


def enclosed_grain(function: EnergyFunction, misorientation: Floats) -> list[Face]:
    """In the axes of the left crystal, which surrounds it."""
    normals = likely_normals(function, misorientation, _WULFF_NORMALS)
    energies = function.energies(in_crystal(misorientation, normals).frames)
    if energies.min() <= 1e-6 * function.scale:
        raise InputError("leaves the two grains one crystal, which has no shape", "give another", key="angle")
    return wulff_faces(normals, energies)
