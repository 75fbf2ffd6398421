"""Cut-and-project sets: the physical parts of the lattice points whose internal parts lie in a window."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from qpmpi.arrays import Flags, Floats, Integers
from qpmpi.crystallography.integer import split_relations
from qpmpi.crystallography.regions import ball_volume
from qpmpi.crystallography.strip import ROUND_OFF, check_count, in_box, near_strip, tie_break
from qpmpi.errors import InputError


class Ball:
    """A closed ball."""

    def __init__(self, centre: Floats, radius: float):
        self.centre, self.radius = centre, radius
        self.volume = ball_volume(len(centre)) * radius ** len(centre)
        self.squeeze = np.eye(len(centre)) / (radius + ROUND_OFF)  # This map takes it into the unit ball.

    def holds(self, points: Floats) -> Flags:
        return np.asarray(np.linalg.norm(points - self.centre, axis=1) <= self.radius + ROUND_OFF)


class Polytope:
    """The convex hull of some points; an interval in one dimension.

    Of two opposite faces it holds only one. That is the window moved by a hair, which keeps the set regular
    when lattice points fall on its boundary.
    """

    def __init__(self, vertices: Floats):
        self.centre = vertices.mean(axis=0)
        _, sizes, axes = np.linalg.svd(vertices - self.centre, full_matrices=False)
        flat = InputError(
            "has no volume", "give two different ends, or vertices that span internal space", key="window"
        )
        if len(vertices) <= vertices.shape[1] or sizes[-1] < max(1e-6, 1e-6 * sizes[0]):
            raise flat
        if vertices.shape[1] == 1:
            low, high = vertices.min(), vertices.max()
            self.vertices, self.volume = np.array([[low], [high]]), float(high - low)
            self.faces = np.array([[-1, low], [1, -high]])
        else:
            try:
                hull = ConvexHull(vertices)
            except QhullError:
                raise flat from None
            self.vertices, self.volume = vertices[hull.vertices], float(hull.volume)
            self.faces = hull.equations[np.unique(hull.equations.round(10), axis=0, return_index=True)[1]]
        squeeze = axes / sizes[:, None]
        self.squeeze = squeeze / np.linalg.norm((vertices - self.centre) @ squeeze.T, axis=1).max()

    def holds(self, points: Floats) -> Flags:
        alive = np.arange(len(points))
        for normal, level in zip(
            self.faces[:, :-1], self.faces[:, -1] + tie_break(self.faces[:, :-1]), strict=True
        ):
            alive = alive[points[alive] @ normal + level < 0]
        return np.bincount(alive, minlength=len(points)) > 0


@dataclass(frozen=True, eq=False)
class Scheme:
    basis: Floats  # (n, n): the columns span the lattice; the first rows are physical, the others internal
    window: Ball | Polytope

    @property
    def dimension(self) -> int:
        """Of physical space."""
        return len(self.basis) - len(self.window.centre)

    @property
    def mean_density(self) -> float:
        """Over all shifts of the window."""
        return float(self.window.volume / abs(np.linalg.det(self.basis)))

    @property
    def dense(self) -> bool:
        """Whether the internal parts are dense, so that every shift of the window has the mean density."""
        waves = np.linalg.inv(self.basis).T[: self.dimension]
        return split_relations(waves / np.abs(waves).max())[0].size == 0

    def cut(self, size: float, centre: Floats) -> Integers:
        """(point, n): the lattice coordinates of the set's points in a cube, ordered by position."""
        physical, half_sides = self.basis[: self.dimension], np.full(self.dimension, size / 2)
        internal, squeeze = self.basis[self.dimension :], self.window.squeeze
        if self.dense:
            check_count(self.mean_density * size**self.dimension)
        offset = -np.concatenate([centre, squeeze @ self.window.centre])
        found, count = [np.zeros((0, len(self.basis)))], 0
        for _, block in near_strip(
            np.vstack([physical, squeeze @ internal]), offset[None], half_sides + ROUND_OFF
        ):
            block = block[in_box(block @ physical.T, centre, half_sides)]
            found.append(block[self.window.holds(block @ internal.T)])
            count += len(found[-1])
            check_count(count)
        indices = np.concatenate(found)
        return indices[np.lexsort((physical @ indices.T).round(8)[::-1])].astype(np.int64)


def cell_shadow(basis: Floats, dimension: int) -> Floats:
    """The internal parts of the corners of a lattice cell centred on the origin: the canonical window."""
    return np.array(list(itertools.product((-0.5, 0.5), repeat=len(basis)))) @ basis[dimension:].T


def _fibonacci() -> tuple[Floats, int]:
    golden = (1 + np.sqrt(5)) / 2
    return np.array([[1, golden], [1, 1 - golden]]), 1


def _ammann_beenker() -> tuple[Floats, int]:
    """Unit edges at steps of 45 degrees; their internal images lie at three times these angles."""
    angles = np.radians(45 * np.arange(4))
    return np.array([np.cos(angles), np.sin(angles), np.cos(3 * angles), np.sin(3 * angles)]), 2


# The basis and the physical dimension of each. Both have the canonical window.
EXAMPLES = {"fibonacci": _fibonacci(), "ammann-beenker": _ammann_beenker()}
