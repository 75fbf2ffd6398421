"""Where two lattices coincide: the index Sigma, the shared cell, and the turns that bring it about.

A lattice is a primitive cell with its edges as columns. Cells A and B coincide when A^-1 B is rational.
Sigma B^-1 A is then whole, so a coincidence is found by rounding q B^-1 A for each q that may be its Sigma.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from flint import fmpz_mat

from qpmpi.arrays import Flags, Floats, Integers
from qpmpi.crystallography.crystal import Crystal
from qpmpi.crystallography.integer import reduced, reduction, split_relations
from qpmpi.crystallography.rotations import about, axis_and_angle

_MAX_SAMPLES = 2_000_000
_BLOCK = 20_000


class Coincidence(NamedTuple):
    sigma: int
    angle: float  # degrees


def sigma_of(first: Floats, second: Floats) -> int | None:
    """The index in the first lattice of the one that both share, or None if that has a lower rank."""
    both, rank = np.hstack([first, second]), first.shape[1]
    if rank == 0 or second.shape[1] != rank:
        return None
    relations = split_relations(both / np.abs(first).max())[0]
    return round(abs(np.linalg.det(relations[:rank]))) if relations.shape[1] == rank else None


def plane_periods(left: Crystal, right: Crystal, normal: int = 0) -> Floats:
    """The translations of both crystals in the plane across axis ``normal``: (2, k), as short columns.

    k is 2 for a periodic interface (its coincidence cell), 1 for most tilts and 0 for most twists.
    """
    first, second = left.primitive_cell(), right.primitive_cell()
    conditions = np.block([[first, -second], [first[[normal]], np.zeros((1, 3))]])
    relations, _ = split_relations(conditions / np.abs(first).max())
    return reduced(np.delete(first @ relations[:3], normal, axis=0))


@dataclass(frozen=True, eq=False)
class TurningPair:
    """Two lattices, of which the second turns with an angle, by at most a degree for each degree."""

    first: Floats
    second: Floats
    rotations: Callable[[Floats], Floats]  # from angles (angle,) to matrices (angle, 3, 3)

    def coincidences(self, low: float, high: float, sigmas: range) -> list[Coincidence]:
        """Those with one of these Sigma at the angles from ``low`` to ``high``, by rising angle."""
        inverse, found = np.linalg.inv(self.second), {}
        # With so many samples, each entry of q B^-1 A at the nearest one is within 0.4 of its whole number.
        slope = np.linalg.norm(inverse, axis=1).max() * np.linalg.norm(self.first, axis=0).max()
        count = min(2 + int(math.radians(high - low) * sigmas[-1] * slope / 0.8), _MAX_SAMPLES)
        for angles in np.array_split(np.linspace(low, high, count), count // _BLOCK + 1):
            ratios = inverse @ self.rotations(angles).mT @ self.first
            for denominator in sigmas:
                # A small denominator needs fewer samples.
                rows = np.append(np.arange(0, len(angles) - 1, sigmas[-1] // denominator), -1)
                numerators = np.rint(ratios[rows] * denominator)
                rigid = _is_rigid(self.second @ numerators / denominator, self.first)
                for row, numerator in zip(rows[rigid], numerators[rigid].astype(np.int64), strict=True):
                    least = denominator // math.gcd(denominator, *numerator.flat)
                    if least < denominator and least in sigmas:
                        continue
                    cell = self.first @ np.linalg.inv(numerator / denominator)
                    exact = angles_giving(cell @ inverse, self.rotations, angles[[row]])
                    if exact and low - 1e-9 <= exact[0] <= high + 1e-9:
                        found[round(exact[0], 7)] = Coincidence(sigma_of(self.first, cell) or 0, exact[0])
        return [found[angle] for angle in sorted(found) if found[angle].sigma in sigmas]

    def shared_cell(self, coincidence: Coincidence) -> Integers:
        """Short right-handed edges of the shared lattice, as columns, in units of the first cell's."""
        turned, unit = self.rotations(np.array(coincidence.angle)) @ self.second, np.eye(3, dtype=np.int64)
        index = round(coincidence.sigma * abs(np.linalg.det(self.first) / np.linalg.det(self.second)))
        numerator = np.rint(index * np.linalg.solve(self.first, turned)).astype(np.int64)
        # The rows of this Hermite form whose first half vanishes span the intersection (Zassenhaus).
        stacked = np.block([[index * unit, unit], [numerator.T, 0 * unit]])
        edges = np.array(fmpz_mat(stacked.tolist()).hnf().tolist(), dtype=np.int64)[3:, 3:].T
        edges = edges @ reduction(self.first @ edges)
        return edges if np.linalg.det(self.first @ edges) > 0 else edges * [1, 1, -1]


def turns_with_sigma(first: Floats, second: Floats, axis: Floats, sigma: int) -> list[float]:
    """The angles about a unit vector, from 0 to under 360, that give the second cell this Sigma."""
    return list(_turns(tuple(np.vstack([first, second, axis]).ravel().tolist()), sigma))


@lru_cache(maxsize=16)  # Placing, describing and checking a case all ask for the same turns.
def _turns(numbers: tuple[float, ...], sigma: int) -> list[float]:
    first, second, (axis,) = np.split(np.reshape(numbers, (7, 3)), [3, 6])
    found = TurningPair(first, second, partial(about, axis)).coincidences(0, 360, range(sigma, sigma + 1))
    return [each.angle for each in found if each.angle < 360]


def nearest_coincidence(
    first: Floats, second: Floats, max_sigma: int, degrees: float
) -> tuple[int, Floats] | None:
    """The Sigma of a coincidence within a small angle, and the turn of the second cell that reaches it."""
    denominators = np.arange(1, max_sigma + 1)[:, None, None]
    cells = first @ np.rint(np.linalg.solve(first, second) * denominators) / denominators
    for cell in cells[_is_rigid(cells, second)]:
        turn, sigma = cell @ np.linalg.inv(second), sigma_of(first, cell)
        if np.linalg.det(turn) > 0 and axis_and_angle(turn)[1] <= degrees and sigma and sigma <= max_sigma:
            return sigma, turn
    return None


def angles_giving(wanted: Floats, rotations: Callable[..., Floats], near: Floats) -> list[float] | None:
    """The angles near these at which ``rotations(*angles)`` is a given matrix, by Newton's method."""
    angles, probes = near, np.vstack([np.zeros(len(near)), 1e-5 * np.eye(len(near))])
    for _ in range(12):
        misses = (rotations(*(angles + probes).T) - wanted).reshape(-1, 9)
        # An angle that hardly matters, such as the tilt beside a twist of 180 degrees, stays as it is.
        change = np.linalg.lstsq((misses[0] - misses[1:]).T * 1e5, misses[0], rcond=1e-3)[0]
        angles = angles + change
        if np.abs(change).max() < 1e-9:
            break
    return list(map(rounded_if_whole, angles)) if np.abs(rotations(*angles) - wanted).max() < 1e-11 else None


def rounded_if_whole(angle: float) -> float:
    """An angle that is a whole number of degrees but for round-off becomes that number."""
    return float(round(angle) if abs(angle - round(angle)) < 1e-11 else angle)


def _is_rigid(cells: Floats, cell: Floats) -> Flags:
    """Which of some cells have the lengths and angles of another, as few rounded ones do."""
    metric = cell.T @ cell
    return np.asarray(np.abs(cells.mT @ cells - metric).max(axis=(1, 2)) < 1e-11 * metric.max())
