"""The coincidence site lattices (CSL) of a cubic or hexagonal lattice turned about an axis.

A cubic coincidence is an integer quaternion (m, n h, n k, n l). It turns by 2 atan(n sqrt(N) / m) about
[hkl], with N = h^2 + k^2 + l^2, and Sigma is the odd part of its norm m^2 + n^2 N. The hexagonal plane (0001)
is the cubic (111) with one layer in place of three, which divides a factor 3 out of Sigma.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Protocol, TypeVar

import numpy as np
from scipy.spatial.transform import Rotation

from qpmpi.arrays import Floats
from qpmpi.crystallography.coincidence import Coincidence, common_cell, exact_expression, tangent_expression
from qpmpi.crystallography.crystal import Crystal
from qpmpi.crystallography.orientation import turn

_HEXAGON = np.array([[1, -0.5, 0], [0, math.sqrt(0.75), 0], [0, 0, 1]])


@dataclass(frozen=True)
class Turn:
    sigma: int
    angle: float
    square: Fraction | None  # tan(angle / 2)^2; None for a half turn
    whole_turns: int = 0

    @property
    def expression(self) -> str:
        if self.square is None or self.sigma == 1 or abs(self.angle - round(self.angle)) < 1e-11:
            return exact_expression(self.angle)
        sign = "-" * (self.angle < 360 * self.whole_turns)
        return (
            sign + tangent_expression(self.square) + f"{360 * self.whole_turns:+d}" * bool(self.whole_turns)
        )


@dataclass(frozen=True)
class Axis:
    """A cubic axis [hkl] in lowest terms, or the hexagonal [0001]."""

    indices: tuple[int, ...]

    @property
    def hexagonal(self) -> bool:
        return len(self.indices) == 4

    @property
    def norm(self) -> int:
        return 3 if self.hexagonal else sum(index**2 for index in self.indices)

    @property
    def distinct_up_to(self) -> float:
        """Larger angles repeat smaller ones, by the axis's own symmetry and by exchanging the grains."""
        return 180 / (6 if self.hexagonal else {1: 4, 2: 2, 3: 3}.get(self.norm, 1))

    @property
    def cell(self) -> Floats:
        return _HEXAGON if self.hexagonal else np.eye(3)

    @property
    def direction(self) -> Floats:
        return np.array(self.indices[-3:]) / np.linalg.norm(self.indices)

    def turns(self, max_sigma: int) -> list[Turn]:
        """Every coincidence from 0 to 180 degrees."""
        # The norm of a quaternion in lowest terms is 1, 2 or 4 times an odd number.
        bound, found = max_sigma * (12 if self.hexagonal else 4), []
        for n in range(math.isqrt(bound // self.norm) + 1):
            for m in range(math.isqrt(bound - n * n * self.norm) + 1):
                if math.gcd(m, n) != 1:
                    continue
                sigma = m * m + n * n * self.norm
                sigma //= math.gcd(sigma, 12 if self.hexagonal else 4)
                if sigma <= max_sigma:
                    angle = 2 * math.degrees(math.atan2(n * math.sqrt(self.norm), m))
                    angle = float(round(angle)) if abs(angle - round(angle)) < 1e-11 else angle
                    found.append(Turn(sigma, angle, Fraction(n * n * self.norm, m * m) if m else None))
        return found

    def turns_around(self, angle: float, max_sigma: int) -> list[Turn]:
        """Every coincidence in the half turn that holds ``angle``; the nearest of each Sigma is there."""
        whole = round(angle / 360)
        sign = 1 if angle >= 360 * whole else -1
        return [Turn(t.sigma, 360 * whole + sign * t.angle, t.square, whole) for t in self.turns(max_sigma)]

    def coincidence(self, entry: Turn) -> Coincidence:
        matrix = Rotation.from_rotvec(self.direction * entry.angle, degrees=True).as_matrix()
        numerator = np.rint(entry.sigma * np.linalg.solve(self.cell, matrix @ self.cell)).astype(np.int64)
        return Coincidence(
            entry.sigma, entry.angle, entry.expression, common_cell(self.cell, numerator, entry.sigma)
        )

    def twisted(self, angle: float) -> tuple[Crystal, Crystal]:
        """The two simple lattices of a twist about this axis, placed as a case would place them."""
        across = np.cross(self.direction, np.eye(3)[np.argmin(np.abs(self.direction))])
        across /= np.linalg.norm(across)
        frame = np.array([self.direction, np.cross(across, self.direction), across])
        lattice = Crystal(frame @ self.cell, np.zeros((1, 3)), ("corner",))
        return lattice.mapped(turn(-1, twist=angle, tilt=0)), lattice.mapped(turn(1, twist=angle, tilt=0))


class _Periodic(Protocol):
    @property
    def sigma(self) -> int: ...
    @property
    def angle(self) -> float: ...


Periodic = TypeVar("Periodic", bound=_Periodic)


def approximants(candidates: Iterable[Periodic], angle: float) -> Iterator[Periodic]:
    """By rising Sigma, each coincidence that is nearer to ``angle`` than all before it."""
    nearest = math.inf
    for entry in sorted(
        candidates, key=lambda entry: (entry.sigma, round(abs(entry.angle - angle), 9), entry.angle)
    ):
        if abs(entry.angle - angle) < nearest - 1e-9:
            nearest = abs(entry.angle - angle)
            yield entry
