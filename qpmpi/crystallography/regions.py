"""Convex sets of integer points, symmetric about the origin, listed one axis at a time from the last.

A *suffix* is the last few coordinates of a point. Its *line* is the interval that the coordinate before
them can take. Of each pair k, -k only the one whose last non-zero coordinate is positive is listed.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qpmpi.arrays import Floats, Integers


def ball_volume(dimension: int) -> float:
    return float(math.pi ** (dimension / 2) / math.gamma(dimension / 2 + 1))


class Region(ABC):
    @property
    @abstractmethod
    def extents(self) -> Integers:
        """A bound on |k_i| for each axis."""

    @abstractmethod
    def _bounds(self, suffixes: Integers) -> tuple[Integers, Integers]: ...

    def lines(self, suffixes: Integers) -> tuple[Integers, Integers]:
        """The lowest coordinate and the number of points on the line of each suffix."""
        lowest, highest = self._bounds(suffixes)
        lowest = np.where(suffixes.any(axis=1), lowest, 0)
        return lowest, np.maximum(highest - lowest + 1, 0)

    def extend(self, suffixes: Integers) -> Integers:
        """The suffixes that are one coordinate longer, line after line."""
        lowest, counts = self.lines(suffixes)
        line = np.repeat(np.arange(len(suffixes)), counts)
        coordinate = np.arange(len(line)) + (lowest - np.cumsum(counts) + counts)[line]
        return np.column_stack([coordinate, suffixes[line]])

    def points(self, axis: int = 0) -> Integers:
        """All suffixes that start at ``axis``, zero first."""
        suffixes = np.zeros((1, 0), dtype=np.int64)
        for _ in range(len(self.extents) - axis):
            suffixes = self.extend(suffixes)
        return suffixes

    def share(self, number: int, shares: int) -> Integers:
        """One of so many nearly equal shares of the points, found without listing the others."""
        axis = len(self.extents) // 3
        suffixes = self.points(axis)[number::shares]
        for _ in range(axis):
            suffixes = self.extend(suffixes)
        return suffixes


@dataclass(frozen=True, eq=False)
class Box(Region):
    """The points with |k_i| <= half_sides[i]."""

    half_sides: tuple[int, ...]

    @property
    def extents(self) -> Integers:
        return np.array(self.half_sides, dtype=np.int64)

    def _bounds(self, suffixes: Integers) -> tuple[Integers, Integers]:
        highest = np.full(len(suffixes), self.half_sides[-1 - suffixes.shape[1]])
        return -highest, highest


@dataclass(frozen=True, eq=False)
class Ellipsoid(Region):
    """The points with k . form . k <= 1."""

    form: Floats

    @cached_property
    def _triangle(self) -> Floats:
        return np.linalg.cholesky(self.form).T

    @cached_property
    def _radii(self) -> Floats:
        return np.sqrt(np.diag(np.linalg.inv(self.form)))

    @property
    def extents(self) -> Integers:
        return np.floor(self._radii + 1e-9).astype(np.int64)

    def estimate(self) -> float:
        """Roughly how many points there are, without listing them."""
        # An axis shorter than one step still holds the points at zero, so it is left out of the volume.
        steps = np.diag(self._triangle)[self.extents > 0]
        return max(1.0, float(ball_volume(len(steps)) / np.prod(steps) + 1) / 2)

    def _bounds(self, suffixes: Integers) -> tuple[Integers, Integers]:
        axis = len(self.form) - 1 - suffixes.shape[1]
        partial = suffixes @ self._triangle[axis:, axis + 1 :].T
        reach = np.sqrt(np.maximum(1 - (partial[:, 1:] ** 2).sum(axis=1), 0))
        step = self._triangle[axis, axis]
        lowest, highest = np.ceil((-reach - partial[:, 0]) / step), np.floor((reach - partial[:, 0]) / step)
        return lowest.astype(np.int64), highest.astype(np.int64)


def key_limit(dimension: int) -> int:
    """The largest |k_i| that `pack` can hold."""
    return (1 << (min(60 // max(dimension, 1), 30) - 1)) - 1


def _place_values(dimension: int) -> Integers:
    return (2 * key_limit(dimension) + 2) ** np.arange(dimension, dtype=np.int64)


def pack(points: Integers) -> Integers:
    """One integer for each point. It is linear in k, and positive for the listed one of k and -k."""
    return points @ _place_values(points.shape[-1])


def unpack(keys: Integers, dimension: int) -> Integers:
    places, offset = _place_values(dimension), key_limit(dimension) + 1
    indices = (keys + offset * places.sum())[:, None] >> offset.bit_length() * np.arange(dimension)
    indices &= 2 * offset - 1
    indices -= offset
    return np.asarray(indices)


def locate(keys: Integers, wanted: Integers) -> Integers:
    """The position of each wanted key among ``keys``, or -1."""
    if len(keys) == 0:
        return np.full(len(wanted), -1)
    order = np.argsort(keys)
    found = order[np.minimum(np.searchsorted(keys[order], wanted), len(keys) - 1)]
    return np.where(keys[found] == wanted, found, -1)
