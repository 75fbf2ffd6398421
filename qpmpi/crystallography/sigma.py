"""The index Sigma of two lattices of any kind: its value, the turns that have it, and its planes.

A lattice is a primitive cell with its edges as columns. Cells A and B coincide when A^-1 B is rational,
and Sigma A^-1 B is then whole.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from qpmpi.arrays import Flags, Floats
from qpmpi.crystallography.coincidence import common_cell
from qpmpi.crystallography.integer import reduction, split_relations
from qpmpi.crystallography.rotations import about, axis_and_angle

_MAX_SAMPLES = 2_000_000
_BLOCK = 20_000


def sigma_of(first: Floats, second: Floats) -> int | None:
    """The volume of the shared cell in units of the first cell, or None if there is none."""
    relations = split_relations(np.hstack([np.eye(3), np.linalg.solve(first, second)]))[0]
    return round(abs(np.linalg.det(relations[:3]))) if relations.shape[1] == 3 else None


@dataclass(frozen=True, eq=False)
class SigmaTurn:
    angle: float  # degrees
    cell: Floats  # (3, 3): short edges of the shared lattice, as columns


def turns_with_sigma(first: Floats, second: Floats, axis: Floats, sigma: int) -> list[SigmaTurn]:
    """The turns of the second cell about a unit vector that have this Sigma, from 0 to under 360 degrees."""
    return list(_turns(tuple(np.vstack([first, second, axis]).ravel().tolist()), sigma))


@lru_cache(maxsize=16)  # placing, describing and checking a case all ask for the same turns
def _turns(numbers: tuple[float, ...], sigma: int) -> list[SigmaTurn]:
    first, second, (axis,) = np.split(np.reshape(numbers, (7, 3)), [3, 6])
    inverse = np.linalg.inv(first)
    along = np.outer(axis, axis)
    # Sigma A^-1 R B = fixed + cos(angle) even + sin(angle) odd
    fixed, even, odd = (
        sigma * inverse @ part @ second for part in (along, np.eye(3) - along, np.cross(np.eye(3), axis))
    )
    # With this many, every entry at the nearest sample is within 0.45 of its value at a coincidence.
    count = min(8 + int(np.pi * np.hypot(even, odd).max() / 0.45), _MAX_SAMPLES)
    found: dict[bytes, SigmaTurn] = {}
    for start in range(0, count, _BLOCK):
        radians = 2 * np.pi / count * np.arange(start, min(start + _BLOCK, count))[:, None, None]
        numerators = np.rint(fixed + np.cos(radians) * even + np.sin(radians) * odd) + 0.0
        for numerator in numerators[_is_rigid(first @ numerators / sigma, second)]:
            turn = first @ numerator @ np.linalg.inv(second) / sigma
            sine = np.einsum("ij,ij", turn, np.cross(np.eye(3), axis))
            angle = math.degrees(math.atan2(sine, np.trace(turn) - 1))
            angle = round(angle) % 360 if abs(angle - round(angle)) < 1e-11 else angle % 360
            if np.abs(about(axis, angle) - turn).max() < 1e-10:
                cell = common_cell(first, numerator.astype(np.int64), sigma)
                if round(abs(np.linalg.det(cell))) == sigma:
                    found[numerator.tobytes()] = SigmaTurn(float(angle), first @ cell)
    return sorted(found.values(), key=lambda turn: turn.angle)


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


def densest_planes(cell: Floats, largest_area: float) -> tuple[Floats, Floats]:
    """The unit normals of a lattice's planes whose cells have up to this area, and those areas.

    Both of each pair of opposite normals are listed.
    """
    # A plane's cell has the area V |g|, where g is its shortest reciprocal vector.
    duals = abs(np.linalg.det(cell)) * np.linalg.inv(cell).T
    duals = duals @ reduction(duals)
    reach = (largest_area * np.linalg.norm(np.linalg.inv(duals), axis=1) + 1e-9).astype(int)
    steps = np.indices(2 * reach + 1).reshape(3, -1).T - reach
    vectors = steps[np.gcd.reduce(steps, axis=1) == 1] @ duals.T
    areas = np.linalg.norm(vectors, axis=1)
    kept = areas <= largest_area * (1 + 1e-9)
    return vectors[kept] / areas[kept, None], areas[kept]


def _is_rigid(cells: Floats, cell: Floats) -> Flags:
    """Which of some cells have the lengths and angles of another."""
    metric = cell.T @ cell
    return np.asarray(np.abs(cells.mT @ cells - metric).max(axis=(1, 2)) < 1e-11 * metric.max())
