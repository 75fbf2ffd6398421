"""Finite local complexity and repetitivity of a planar point set, by counting its patches."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from qpmpi.arrays import Floats, Integers
from qpmpi.crystallography.strip import ROUND_OFF
from qpmpi.tilings.displacements import close_pairs, heads

_PROBES = 12  # The central grid has this many places along each side.


@dataclass(frozen=True, eq=False)
class Patches:
    """A patch is what lies within ``radius`` of a point. Translated copies are of one kind."""

    radius: float
    kinds: Integers  # (point,): 0 for the commonest kind, and so on; -1 if the patch is not wholly in view
    count: int  # kinds; with finite local complexity it stops growing with the window
    count_in_half: int  # kinds in the central half of the area
    unrepeated: int  # kinds seen only once
    repeat_distance: float | None  # every other kind occurs this near to each place of a central grid


def count_patches(points: Floats, radius: float, tolerance: float = 1e-6) -> Patches:
    """The patches of ``points`` (point, 2), which fill a rectangle. Steps within ``tolerance`` are equal."""
    kinds = np.full(len(points), -1)
    low, high = (points.min(axis=0), points.max(axis=0)) if len(points) else np.zeros((2, 2))
    half, away = (high - low) / 2 - radius, np.abs(points - (low + high) / 2)
    inner = (away < half).all(axis=1)
    if not inner.any():
        return Patches(radius, kinds, 0, 0, 0, None)

    pairs = close_pairs(points, radius + ROUND_OFF, "patch_radius")
    centres, others = np.vstack([pairs, pairs[:, ::-1]]).T
    # The sum of a random number for each kind of step names a patch, whatever the order of its points.
    names = np.zeros(len(points), dtype=np.uint64)
    np.add.at(names, centres, _step_names(points[others] - points[centres], tolerance))
    _, found, counts = np.unique(names[inner], return_inverse=True, return_counts=True)
    kinds[inner] = np.argsort(np.argsort(-counts, kind="stable"))[found]

    central = (away < half / np.sqrt(2)).all(axis=1)
    line = np.linspace(-0.5, 0.5, _PROBES)
    probes = (low + high) / 2 + half * np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 2)
    groups = np.split(points[inner][np.argsort(found)], np.cumsum(counts)[:-1])
    gaps = (float(KDTree(group).query(probes)[0].max()) for group in groups if len(group) > 1)
    unrepeated, distance = int((counts == 1).sum()), max(gaps, default=None)
    return Patches(radius, kinds, len(counts), len(np.unique(kinds[central])), unrepeated, distance)


def _step_names(steps: Floats, tolerance: float) -> Integers:
    """A random number for each step, the same for steps that gather round one common step."""
    binned = np.rint(steps * (4 / tolerance)) @ np.array([1, 1j])
    bins, which, counts = np.unique(binned, return_inverse=True, return_counts=True)
    leaders = heads(np.column_stack([bins.real, bins.imag]), -counts, 4)
    return np.random.default_rng(0).integers(2**64, size=len(bins), dtype=np.uint64)[leaders[which]]
