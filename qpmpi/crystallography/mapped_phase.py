"""A cubic or hexagonal phase as a map knows it: the lattice and its symmetry, in the crystal's axes."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.crystallography.integer import reduced
from qpmpi.crystallography.lattice import Lattice, lattice_vectors
from qpmpi.crystallography.rotations import X, Z, about
from qpmpi.errors import InputError

CUBIC, HEXAGONAL = "cubic", "hexagonal"
_MAX_CONDITION = 30


@dataclass(frozen=True, eq=False)
class MappedPhase:
    """Lengths are in units of the cube root of the primitive cell's volume."""

    name: str
    system: str
    cell: Floats  # (3, 3): the columns are the edges that Miller indices refer to
    primitive: Floats  # (3, 3): the columns generate the translations

    @classmethod
    def of(cls, lattice: Lattice, c_over_a: float | None = None) -> "MappedPhase":
        """``c_over_a`` replaces that of a hexagonal lattice."""
        primitive = lattice.translations()
        system = {24: CUBIC, 12: HEXAGONAL}.get(len(lattice.group))
        if primitive is None or lattice.rank < 3 or not lattice.kind or not system:
            raise InputError(
                f"{lattice.name} is not a cubic or hexagonal crystal of the Laue class m-3m or 6/mmm",
                "choose one that is, such as bcc, fcc or hcp",
                key="left.phase",
            )
        turn, (a, _, c) = lattice.axes, np.linalg.norm(lattice.cell, axis=0)
        if c_over_a is not None:
            turn = np.diag([1, 1, c_over_a * a / c]) @ turn
        turn = turn / np.cbrt(abs(np.linalg.det(turn @ primitive)))
        return cls(lattice.name, system, turn @ lattice.cell, turn @ primitive)

    @cached_property
    def group(self) -> Floats:
        return rotation_group(self.system)

    @cached_property
    def lattice(self) -> Lattice:
        """For the functions that name a boundary."""
        return Lattice(self.name, self.cell, 2 * np.pi * self.reciprocal, X, lambda: self.group)

    @property
    def reciprocal(self) -> Floats:
        return np.linalg.inv(self.primitive).T

    def is_sound(self) -> bool:
        """Whether the cells have a sensible shape and the symmetry of the system, as a file's might not."""
        if max(map(np.linalg.cond, (self.cell, self.primitive))) > _MAX_CONDITION:
            return False
        images = self.reciprocal.T @ np.concatenate([self.group @ self.primitive, self.cell[None]])
        return bool(
            np.allclose(images, np.rint(images)) and np.isclose(abs(np.linalg.det(self.primitive)), 1)
        )

    def stars(self, cell: Floats, longest: float) -> list[Floats]:
        """The vectors of the lattice with this cell, in sets of symmetric images, the shortest first."""
        vectors, stars = lattice_vectors(reduced(cell), longest), []
        while len(vectors):
            images = np.concatenate([self.group, -self.group]) @ vectors[0]
            belongs = np.abs(vectors[:, None] - images).max(axis=2).min(axis=1) < 1e-6
            stars.append(vectors[belongs])
            vectors = vectors[~belongs]
        return stars


def rotation_group(system: str | None) -> Floats:
    """The proper rotations, the identity first. For any other system, it stands alone."""
    if system == HEXAGONAL:
        return (about(X, [0, 180])[:, None] @ about(Z, np.arange(0, 360, 60))).reshape(-1, 3, 3)
    orders, signs = itertools.permutations(range(3)), itertools.product((1.0, -1.0), repeat=3)
    found = np.array([np.eye(3)[list(order)] * sign for order, sign in itertools.product(orders, signs)])
    return found[np.linalg.det(found) > 0] if system == CUBIC else found[:1]
