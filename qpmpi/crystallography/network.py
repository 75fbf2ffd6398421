"""The dislocation network between two lattice planes, and the strained cells that make it periodic."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.crystallography.crystal import Crystal
from qpmpi.crystallography.integer import reduced, reduction
from qpmpi.crystallography.sigma import plane_periods

_SMALL = np.array(list(itertools.product(range(-2, 3), repeat=4))).reshape(-1, 2, 2)
_UNIMODULAR = _SMALL[np.abs(np.rint(np.linalg.det(_SMALL))) == 1]


@dataclass(frozen=True, eq=False)
class Network:
    spacing: float  # between nearest O-points, where the planes match; or between O-lines
    cell: Floats | None  # (2, 2): the O-lattice's edges as columns; None if it consists of lines
    misorientation: float  # degrees, from the nearest alignment of the two planes
    twist_estimate: float | None  # s / tan(misorientation), for equal square lattices of side s
    misfit_estimate: float | None  # s S cos / (S - s cos), for square lattices of sides s < S


@dataclass(frozen=True, eq=False)
class StrainedCell:
    cells: int  # how many cells of the left plane it holds
    edges: Floats  # (2, 2): as columns, in the left plane
    turn: float  # degrees to add to the twist, which leaves a pure strain
    stretch: float  # the largest principal strain that then takes the right plane's cell to the left one's
    mismatch: float  # without the turn: the largest relative difference between the two copies of a vector


def lattice_planes(left: Crystal, right: Crystal) -> tuple[Floats, Floats] | None:
    """Each crystal's translations along the interface, or None unless it is a lattice plane of both."""
    first, second = plane_periods(left, left), plane_periods(right, right)
    return (first, second) if first.shape[1] == second.shape[1] == 2 else None


def _turn(matrix: Floats) -> float:
    """The angle of the rotation in a 2 x 2 matrix's polar decomposition."""
    return math.atan2(matrix[1, 0] - matrix[0, 1], matrix[0, 0] + matrix[1, 1])


def _square_side(cell: Floats) -> float | None:
    metric = cell.T @ cell
    return math.sqrt(metric[0, 0]) if np.allclose(metric / metric[0, 0], np.eye(2), atol=1e-9) else None


def network(left: Crystal, right: Crystal) -> Network | None:
    """Bollmann's O-lattice, (A^-1 - B^-1)^-1, for the nearest pairing of the planes' cells A and B.

    None if the interface is not a lattice plane of both crystals, or if the two planes are the same.
    """
    if (planes := lattice_planes(left, right)) is None:
        return None
    first, second = planes
    maps = second @ _UNIMODULAR @ np.linalg.inv(first)
    # The least pure strain pairs like with like; the least rotation then chooses among symmetric pairings.
    maps = maps[np.linalg.det(maps) > 0]
    strains = (np.log(np.linalg.svd(maps, compute_uv=False)) ** 2).sum(axis=1)
    nearest = min(maps[strains < strains.min() + 1e-9], key=lambda matrix: abs(_turn(matrix)))
    beats = np.linalg.inv(first) - np.linalg.inv(nearest @ first)
    strong, weak = np.linalg.svd(beats, compute_uv=False) * np.linalg.norm(first)
    if strong < 1e-9:
        return None
    if weak < 1e-9:
        lengths = np.linalg.norm(beats, axis=1)
        cell, spacing = None, 1 / lengths[lengths > 1e-6 * lengths.max()].min()
    else:
        cell = reduced(np.linalg.inv(beats))
        spacing = np.linalg.norm(cell, axis=0).min()

    angle, by_twist, by_misfit = abs(_turn(nearest)), None, None
    if (one := _square_side(first)) and (other := _square_side(second)):
        small, large = sorted([one, other])
        if math.isclose(small, large):
            by_twist = small / math.tan(angle)
        else:
            by_misfit = small * large * math.cos(angle) / (large - small * math.cos(angle))
    return Network(float(spacing), cell, math.degrees(angle), by_twist, by_misfit)


def strained_cells(left: Crystal, right: Crystal, max_cells: int) -> list[StrainedCell]:
    """Ever larger cells that the two planes ever more nearly share.

    A reduced basis of the pairs (u, v), in a metric that weighs u - v more and more, starts with two of them.
    """
    if (planes := lattice_planes(left, right)) is None:
        return []
    first, second = planes
    found = []
    for weight in np.geomspace(1, 10 * max_cells, 80):
        basis = np.block([[first, second], [weight * first, -weight * second]])
        for pair in itertools.combinations(reduction(basis).T, 2):
            ours, theirs = np.transpose(pair).reshape(2, 2, 2)
            cells = round(abs(np.linalg.det(ours)))
            if not 0 < cells <= max_cells:
                continue
            change = first @ ours @ np.linalg.pinv(second @ theirs)
            if np.linalg.det(change) > 1e-6:
                stretch = float(np.abs(np.linalg.svd(change, compute_uv=False) - 1).max())
                edges = reduced(first @ ours)
                mismatch = float(np.linalg.norm(change - np.eye(2), 2))
                found.append(StrainedCell(cells, edges, math.degrees(_turn(change)), stretch, mismatch))

    best: list[StrainedCell] = []
    for cell in sorted(found, key=lambda cell: (cell.cells, cell.mismatch)):
        if cell.mismatch < (best[-1].mismatch - 1e-9 if best else 0.2):
            best.append(cell)
    return best
