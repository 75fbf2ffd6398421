"""Where two placed crystals share a lattice: its cell, its index Sigma, and the angles that bring it about.

Two lattices with cells A and B coincide when A^-1 B is rational, N / q. Then Sigma is a multiple of q.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from flint import fmpz, fmpz_mat

from qpmpi.arrays import Floats, Integers
from qpmpi.crystallography.crystal import Crystal
from qpmpi.crystallography.integer import reduction, split_relations
from qpmpi.crystallography.orientation import turn
from qpmpi.crystallography.rotations import about

ANGLES = ("twist", "tilt")
HINT_DEGREES, HINT_SIGMA = 0.05, 99


@dataclass(frozen=True, eq=False)
class Coincidence:
    sigma: int
    angle: float  # degrees
    expression: str  # the angle, exactly, for a case file
    cell: Floats  # (3, 3): the columns are the common cell's edges, as directions [uvw] of the left crystal


def tangent_expression(square: Fraction) -> str:
    """The angle whose half has the tangent sqrt(square)."""
    outside, inside = 1, 1
    for prime, power in fmpz(square.numerator * square.denominator).factor():
        outside, inside = outside * int(prime) ** (power // 2), inside * int(prime) ** (power % 2)
    ratio = Fraction(outside, square.denominator)
    factors = [str(ratio.numerator)] * (ratio.numerator != 1) + [f"sqrt({inside})"] * (inside != 1)
    return f"2*atan({'*'.join(factors) or 1}{f'/{ratio.denominator}' * (ratio.denominator != 1)})"


def exact_expression(angle: float) -> str:
    """A closed form of an angle known to round-off, or else all its digits."""
    if abs(angle - round(angle)) < 1e-11:
        return str(round(angle))
    turns = round(angle / 360)
    rest = angle - 360 * turns
    square = Fraction(math.tan(math.radians(rest / 2)) ** 2).limit_denominator(10**5)
    if abs(2 * math.degrees(math.atan(math.sqrt(square))) - abs(rest)) > 1e-11:
        return repr(angle)
    return "-" * (rest < 0) + tangent_expression(square) + f"{360 * turns:+d}" * (turns != 0)


def common_cell(cell: Floats, numerator: Integers, denominator: int) -> Integers:
    """Short right-handed edges, in units of ``cell``, of its lattice's meet with that of cell @ N / q."""
    unit = np.eye(3, dtype=np.int64)
    # Zassenhaus: the rows of the Hermite form whose first half vanishes span the intersection.
    stacked = np.block([[denominator * unit, unit], [numerator.T, 0 * unit]])
    edges = np.array(fmpz_mat(stacked.tolist()).hnf().tolist(), dtype=np.int64)[3:, 3:].T
    edges = edges @ reduction(cell @ edges)
    return edges if np.linalg.det(cell @ edges) > 0 else edges * [1, 1, -1]


def plane_periods(left: Crystal, right: Crystal, normal: int = 0) -> Floats:
    """The translations of both crystals in the plane across axis ``normal``: (2, k), as short columns.

    k is 2 for a periodic interface (its coincidence cell), 1 for most tilts and 0 for most twists.
    """
    first, second = left.primitive_cell(), right.primitive_cell()
    conditions = np.block([[first, -second], [first[[normal]], np.zeros((1, 3))]])
    relations, _ = split_relations(conditions / np.abs(first).max())
    periods = np.delete(first @ relations[:3], normal, axis=0)
    return periods @ reduction(periods)


class _Family:
    """Two lattices at any twist and tilt."""

    def __init__(self, left: Crystal, right: Crystal, twist: float, tilt: float):
        self.primitive = left.primitive_cell()
        self.left = turn(-1, twist=twist, tilt=tilt).T @ self.primitive
        self.right = turn(+1, twist=twist, tilt=tilt).T @ right.primitive_cell()
        self._inverse = np.linalg.inv(self.left)
        # The most that an entry of A^-1 B changes in one degree.
        self.slope = math.radians(
            np.linalg.norm(self._inverse, axis=1).max() * np.linalg.norm(self.right, axis=0).max()
        )

    def ratio(self, angles: Floats) -> Floats:
        """A^-1 B for angles (..., 2)."""
        x, y, _ = np.eye(3)
        half_tilt = about(y, angles[..., 1] / 2)
        return self._inverse @ half_tilt @ about(x, angles[..., 0]) @ half_tilt @ self.right

    def coincidences(
        self, angles: Floats, free: list[int], max_sigma: int
    ) -> Iterator[tuple[int, Floats, Integers]]:
        """Sigma, the exact angles and the cell of each coincidence that one of ``angles`` rounds to."""
        ratios, metric = self.ratio(angles), self.right.T @ self.right
        for denominator in range(1, max_sigma + 1):
            # A small q needs fewer samples.
            rows = np.append(np.arange(0, len(angles) - 1, max_sigma // denominator), len(angles) - 1)
            numerators = np.rint(ratios[rows] * denominator)
            cells = self.left @ numerators / denominator
            # A rotation keeps lengths and angles, and few of the rounded matrices do.
            rigid = np.abs(cells.mT @ cells - metric).max(axis=(1, 2)) < 1e-10 * metric.max()
            for row, numerator in zip(rows[rigid], numerators[rigid].astype(np.int64), strict=True):
                if math.gcd(denominator, *numerator.ravel().tolist()) > 1:
                    continue
                exact = self._solve(numerator / denominator, angles[row], free)
                cell = common_cell(self.left, numerator, denominator)
                sigma = round(abs(np.linalg.det(cell)))
                if exact is not None and sigma <= max_sigma:
                    yield sigma, exact, cell

    def _solve(self, wanted: Floats, angles: Floats, free: list[int]) -> Floats | None:
        steps = np.eye(2)[free]
        for _ in range(12):
            residual = (wanted - self.ratio(angles)).ravel()
            slopes = (self.ratio(angles + steps / 1e3) - self.ratio(angles - steps / 1e3)) * 500
            change = np.linalg.lstsq(slopes.reshape(-1, 9).T, residual, rcond=1e-6)[0] @ steps
            angles = angles + change
            if np.abs(change).max() < 1e-9:
                break
        return angles if np.abs(wanted - self.ratio(angles)).max() < 1e-11 else None


def coincidence_angles(
    left: Crystal,
    right: Crystal,
    *,
    twist: float,
    tilt: float,
    vary: str,
    low: float,
    high: float,
    max_sigma: int,
) -> list[Coincidence]:
    """The values from ``low`` to ``high`` of the angle ``vary`` at which the crystals coincide, ascending.

    The crystals are given as placed at ``twist`` and ``tilt``.
    """
    family, which = _Family(left, right, twist, tilt), ANGLES.index(vary)
    # With this step, q A^-1 B at the nearest sample is within 0.4 of N.
    samples = np.linspace(low, high, 2 + int((high - low) * max_sigma * family.slope / 0.8))
    angles = np.tile([float(twist), float(tilt)], (len(samples), 1))
    angles[:, which] = samples
    found: dict[str, Coincidence] = {}
    for sigma, exact, cell in family.coincidences(angles, [which], max_sigma):
        angle = float(exact[which])
        if low - 1e-9 <= angle <= high + 1e-9:
            angle = float(round(angle)) if abs(angle - round(angle)) < 1e-11 else angle
            edges = np.round(np.linalg.solve(left.cell, family.primitive @ cell), 12) + 0.0
            found[f"{angle:.7f}"] = Coincidence(sigma, angle, exact_expression(angle), edges)
    return sorted(found.values(), key=lambda entry: entry.angle)


def coincidence_hint(left: Crystal | None, right: Crystal | None, *, twist: float, tilt: float) -> str | None:
    """Advice if the placed crystals are very near a coincidence of low Sigma, but not on it."""
    if left is None or right is None:
        return None
    family, given = _Family(left, right, twist, tilt), np.array([twist, tilt], dtype=float)
    for sigma, exact, _ in family.coincidences(given[None], [0, 1], HINT_SIGMA):
        gaps = np.abs(exact - given)
        if gaps.max() > HINT_DEGREES + 1e-9:
            continue
        if split_relations(np.hstack([np.eye(3), family.ratio(given)]))[0].shape[1] == 3:
            return None
        off = np.flatnonzero(gaps > 1e-11)
        typed = " and ".join(f"{ANGLES[i]} = {given[i]:.15g}" for i in off)
        wanted = " and ".join(f'{ANGLES[i]} = "{exact_expression(float(exact[i]))}"' for i in off)
        return (
            f"{typed} is {gaps.max():.2g} degrees from the Sigma {sigma} coincidence, and is treated as "
            f"quasiperiodic; for the periodic interface, write {wanted}"
        )
    return None
