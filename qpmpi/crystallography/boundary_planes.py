"""The periodic boundaries that one coincidence allows, from the smallest cell up."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.crystallography.five_parameters import TOLERANCE, equivalent_boundaries, is_mirror
from qpmpi.crystallography.integer import reduced
from qpmpi.crystallography.lattice import COLUMN_PERIOD, Lattice, lattice_vectors
from qpmpi.crystallography.miller import plane_indices
from qpmpi.crystallography.rotations import about
from qpmpi.crystallography.sigma import Coincidence, TurningPair

# The search ends after this many planes, or at this multiple of the smallest area.
_MOST_PLANES, _WIDEST = 30_000, 2000


@dataclass(frozen=True, eq=False)
class BoundaryPlane:
    area: float  # of the boundary's smallest cell, in units of a^2; for columns, of a cell that is a deep
    plane: list[int]  # in the left crystal
    normal: Floats
    angle: float
    is_named: bool  # whether `interface.sigma` stands for this angle on this plane


def named_turn(angles: list[float], axis: Floats, normal: Floats, group: Floats) -> float:
    """Of the angles with one Sigma, the one that it names: the least that mirrors, or else the least."""
    return angles[int(is_mirror(about(axis, angles)[:, None] @ group, normal).argmax())]


def boundary_planes(
    lattice: Lattice, axis: Floats, sigma: int, angles: list[float]
) -> Iterator[BoundaryPlane]:
    """One of each set of equivalent boundaries with these angles. Between columns, those that hold them.

    The list ends before the first plane whose indices are too large to be recognised.
    """
    a = float(np.linalg.norm(lattice.a))
    unit = a**2 * (COLUMN_PERIOD if lattice.rank == 2 else 1)
    primitive = lattice.translations()
    assert primitive is not None
    pair = TurningPair(primitive, primitive, partial(about, axis))
    cells = {angle: primitive @ pair.shared_cell(Coincidence(sigma, angle)) for angle in angles}
    edges = cells[angles[0]].T
    least = np.linalg.norm(np.cross(edges, np.roll(edges, 1, axis=0)), axis=1).min()
    done, reach, examined = 0.0, least, 0
    while examined < _MOST_PLANES and reach < _WIDEST * least:
        found, unnamed = [], np.inf
        for angle, cell in cells.items():
            normals, areas = _densest_planes(cell, reach)
            new = areas > done * (1 + 1e-9)
            if lattice.rank == 2:
                new &= np.abs(normals @ lattice.columns) < 1e-9
            examined += int(new.sum()) + len(areas) // 100  # What is passed over costs little.
            for normal, area in zip(normals[new], areas[new] / unit, strict=True):
                if plane := plane_indices(lattice.cell, normal):
                    is_named = named_turn(angles, axis, normal, lattice.group) == angle
                    found.append(BoundaryPlane(float(area), plane, normal, angle, is_named))
                else:
                    unnamed = min(unnamed, area)
        found = [each for each in found if each.area < unnamed * (1 + 1e-9)]
        yield from _distinct(sorted(found, key=lambda each: _preference(each, axis)), axis, lattice.group)
        if unnamed < np.inf:
            return
        done, reach = reach, 1.2 * reach


def _densest_planes(cell: Floats, largest_area: float) -> tuple[Floats, Floats]:
    """Both unit normals of each of a lattice's planes whose cells have up to this area, and those areas."""
    # A plane's cell has the area V |g|, where g is its shortest reciprocal vector.
    duals = reduced(abs(np.linalg.det(cell)) * np.linalg.inv(cell).T)
    vectors = lattice_vectors(duals, largest_area * (1 + 1e-9))
    vectors = vectors[np.gcd.reduce(np.rint(np.linalg.solve(duals, vectors.T)).astype(np.int64)) == 1]
    areas = np.linalg.norm(vectors, axis=1)
    return vectors / areas[:, None], areas


def _preference(found: BoundaryPlane, axis: Floats) -> tuple[object, ...]:
    """By area; and among equals, the one that is simplest to name comes first."""
    return (
        round(found.area, 6),
        not found.is_named,
        sum(index**2 for index in found.plane),
        TOLERANCE < abs(found.normal @ axis) < 1 - TOLERANCE,
        sum(index < 0 for index in found.plane),
        [-index for index in found.plane],
        found.angle,
    )


def _distinct(found: list[BoundaryPlane], axis: Floats, group: Floats) -> Iterator[BoundaryPlane]:
    """The first of each set of equivalent boundaries."""
    matrices = about(axis, [each.angle for each in found])
    normals, areas = np.array([each.normal for each in found]), np.array([each.area for each in found])
    new = np.ones(len(found), dtype=bool)
    for row, each in enumerate(found):
        if not new[row]:
            continue
        yield each
        images, image_normals = equivalent_boundaries(matrices[row], each.normal, group)
        rivals = np.flatnonzero(new & np.isclose(areas, each.area))
        # Both products are largest, 3 and 1, between equals.
        overlaps = (
            matrices[rivals].reshape(-1, 9) @ images.reshape(-1, 9).T + normals[rivals] @ image_normals.T
        )
        new[rivals[overlaps.max(axis=1) > 4 - 1e-11]] = False
