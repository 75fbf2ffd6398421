"""Guesses at a boundary's atoms, from which a search starts. Plain cuts are made here."""

from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

import numpy as np

from qpmpi.arrays import Floats, Integers
from qpmpi.atoms.bicrystal import LEFT, RIGHT, Bicrystal, Grain, aligned_origins
from qpmpi.atoms.prism import OFF_PLANES, Prism, sites_in

CORE_SHARE = 0.8  # of the depth to which atoms are free: the part that a sketch fills
_APART = 0.8  # of two whole planes, in neighbour distances: about the spacing of close-packed ones


class Sketch(Protocol):
    """Atoms in a prism out to |x| = ``depth`` in angstroms, beyond which the grains are perfect."""

    name: str
    origins: Floats  # (grain, 3): of the two crystals
    depth: float

    def core(self, spacing: float) -> Floats:
        """The atoms, thinned out where they are closer than ``spacing``."""


#: It draws a sketch in a prism, to a depth.
Source = Callable[[Prism, float], Sketch]


class Cut:
    """Two crystals that meet at x = 0, or stop ``apart`` there. Two atoms that are too close become one."""

    def __init__(
        self,
        name: str,
        grains: tuple[Grain, Grain],
        origins: Floats,
        prism: Prism,
        depth: float,
        apart: float = 0.0,
    ):
        self.name, self.origins, self.depth = name, origins, depth
        left, right = (
            replace(each.crystal, origin=origin) for each, origin in zip(grains, origins, strict=True)
        )
        end, start = (OFF_PLANES - apart / 2, apart / 2 - OFF_PLANES) if apart else (OFF_PLANES, OFF_PLANES)
        self._points = np.vstack([sites_in(left, prism, -depth, end), sites_in(right, prism, start, depth)])

        near = np.flatnonzero(np.abs(self._points[:, 0]) < max(each.metal.distance for each in grains))
        self._pairs = nearest_pairs(self._points, near, prism)
        self._distances = np.linalg.norm(self._pairs[2], axis=1).round(6)

    def core(self, spacing: float) -> Floats:
        count = np.count_nonzero(self._distances < spacing)
        close = np.argsort(self._distances, kind="stable")[:count]
        numbers, partners, steps = (each[close] for each in self._pairs)
        points, gone = merged(self._points, numbers, partners, steps, len(close))
        return np.delete(points, gone, axis=0)

    def spacing_to_remove(self, count: int) -> float:
        """The one at which about so many atoms are lost. Pairs that are alike are merged together."""
        distances = np.sort(self._distances)
        return float(distances[min(2 * count, len(distances)) - 1] + 1e-5)


def plain_cuts(grains: tuple[Grain, Grain], prism: Prism, depth: float) -> list[Cut]:
    """The plain bicrystal and, if that is another, the mirrored one. Both grains have a site at zero."""
    plain, mirrored = aligned_origins(grains), aligned_origins(grains, mirrored=True)
    if np.allclose(plain, mirrored):
        return [Cut("the plain bicrystal", grains, plain, prism, depth)]
    return [
        Cut("the plain bicrystal", grains, plain, prism, depth),
        Cut("the mirrored bicrystal", grains, mirrored, prism, depth),
    ]


def whole_planes(bicrystal: Bicrystal, prism: Prism, depth: float) -> Cut:
    """Two free surfaces, put together. A cut would merge the unlike atoms that lie on top of each other."""
    origins, apart = aligned_origins(bicrystal.grains), _APART * bicrystal.distance
    for side, outwards in ((LEFT, -1), (RIGHT, 1)):
        reference = bicrystal.references[side]
        to_the_plane = (outwards * (reference.grain.motif[:, 0] - reference.gap) % reference.spacing).min()
        origins[side, 0] = outwards * (apart / 2 - to_the_plane) - reference.gap
    return Cut("whole planes", bicrystal.grains, origins, prism, depth, apart)


def nearest_pairs(points: Floats, among: Integers, prism: Prism) -> tuple[Integers, Integers, Floats]:
    """Some points' numbers, those of their nearest neighbours among them, and the steps to these."""
    if len(among) < 2:
        return among[:0], among[:0], np.zeros((0, 3))
    nearest, steps = prism.nearest(points[among], points[among], rank=2)
    distinct = among[nearest] != among
    return among[distinct], among[nearest][distinct], steps[distinct]


def merged(
    points: Floats, numbers: Integers, partners: Integers, steps: Floats, most: int
) -> tuple[Floats, list[int]]:
    """The points with one in the middle of each pair, in their order, and the numbers of those to drop."""
    points, used, gone = points.copy(), set[int](), list[int]()
    for one, other, step in zip(numbers, partners, steps, strict=True):
        if len(gone) < most and used.isdisjoint((one, other)):
            points[one] += step / 2
            used |= {one, other}
            gone.append(other)
    return points, gone
