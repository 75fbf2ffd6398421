"""Which periodic cells stand in for a boundary that has no period, or too long a one. It is all geometry.

A general boundary takes small cells on all sides of it. One that is near a cusp of the energy, at a single
crystal, at Sigma 3 or at a very small cell, consists of dislocations whose spacing a cell must follow.
It takes a ladder of cells on the line from the cusp through itself, the first as near as their size allows.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from qpmpi.arrays import Floats
from qpmpi.atoms.bicrystal import Grain
from qpmpi.atoms.slab import DEPTH_IN_WAVELENGTHS
from qpmpi.crystallography.approximants import Approximant, approximants, falls_into_a_cusp, widest_wave

# Lengths are in neighbour distances, and angles in degrees.
_STRAIN = 0.004  # of each grain
_REACHES = ((130.0, 2.0), (180.0, 2.5), (260.0, 3.0), (400.0, 4.0))  # areas and angles, tried in turn
_SMALL = 70.0  # the area below which a cell is no better for being smaller
_CHOICE = 12  # cells to choose from
_NEAR = 0.25  # a cell that is so near is as good as any
#: A boundary that is so near a cusp is taken to be in it, as where its angle was typed with few digits.
IN_THE_CUSP = 0.01
_LOW_ANGLE, _CUSP_ENDS = 12.0, 15.0
_NEAR_SIGMA_3 = _CUSP_ENDS / np.sqrt(3)  # Brandon's criterion
_HIGHEST_SIGMA = 35  # of a misorientation that the cells keep
_CUSP_AREA, _CUSP_WIDTH = 8.0, 12.0  # the width is this over the area of the cusp's cell
_RUNG, _HIGHEST_RUNG = 1.45, 21.0  # the ratio of two deviations on a ladder, and the largest
_LARGEST_CELL, _MOST_ATOMS = 450.0, 9000
_ASTRAY = 0.3  # how far a rung may lie from its place, as a share of its deviation
_PLANE_ASTRAY = 3.0  # at the cusp of a misorientation, where the plane matters little


@dataclass(frozen=True, eq=False)
class Cusp:
    turns: Floats  # (grain, 3): the rotation vectors that take the boundary's grains to it
    cell: Approximant | None  # None for a single crystal, which has no energy
    has_plane: bool  # whether it lies at one plane, or is that of a misorientation on any plane

    @property
    def degrees(self) -> float:
        """How far the boundary is from it."""
        return float(np.linalg.norm(self._deviation(np.zeros((2, 3)))))

    def greatest_rise(self, ceiling: float) -> float:
        """What the dislocations may cost, by the Read-Shockley law, if no boundary costs more than this."""
        share = np.clip(self.degrees / _CUSP_ENDS, 1e-12, 1)
        return float(ceiling * share * (1 - np.log(share)))

    def place(self, cell: Approximant) -> float:
        """A cell's deviation from the cusp, in units of the boundary's own."""
        return float(np.linalg.norm(self._deviation(cell.turns))) / self.degrees

    def astray(self, cell: Approximant) -> float:
        """The angle in radians between that deviation and the boundary's own."""
        own, other = self._deviation(np.zeros((2, 3))), self._deviation(cell.turns)
        return float(np.linalg.norm(own / np.linalg.norm(own) - other / np.linalg.norm(other)))

    def _deviation(self, turns: Floats) -> Floats:
        left, right = (Rotation.from_rotvec(turns) * Rotation.from_rotvec(self.turns).inv()).as_rotvec(
            degrees=True
        )
        return np.array([*(right - left), *((left + right)[1:] / 2 if self.has_plane else [])])


def cells_around(grains: tuple[Grain, Grain], count: int) -> list[Approximant]:
    """Small and near ones whose offsets cancel. A larger ``count`` adds to the same list."""
    left, right = (each.lattice / grains[0].metal.distance for each in grains)
    for area, degrees in _REACHES:
        found = _of_the_same_coincidence(left, right, area, degrees) or approximants(
            left, right, area=area, degrees=degrees, strain=_STRAIN
        )
        found = [
            each for each in found if each.degrees_off < _NEAR or not falls_into_a_cusp(left, right, each)
        ]
        if len(found := _unlike(found)) >= _CHOICE:
            break
    chosen: list[Approximant] = []

    def cost(cell: Approximant) -> float:
        slenderness = widest_wave(cell.edges) / np.sqrt(cell.area)
        imbalance = np.linalg.norm(sum((each.offset for each in chosen), cell.offset))
        return round(
            float((_NEAR + cell.degrees_off + imbalance / 2) * np.sqrt(max(cell.area, _SMALL) * slenderness)),
            6,
        )

    while found and len(chosen) < count:
        chosen.append(min(found, key=cost))
        found.remove(chosen[-1])
    return [_scaled(each, grains[0].metal.distance) for each in chosen]


def nearest_cusp(grains: tuple[Grain, Grain]) -> Cusp | None:
    """The one whose dislocations make up the boundary, if there is one."""
    unit = grains[0].metal.distance
    left, right = (each.lattice / unit for each in grains)
    if (turns := _turns_to_a_coincidence(left, right, 1, _LOW_ANGLE)) is not None:
        return Cusp(turns, None, has_plane=False)
    found = [
        cell
        for area in (_CUSP_AREA / 3, _CUSP_AREA)
        for cell in approximants(left, right, area=area, degrees=min(3 * _CUSP_WIDTH / area, 8), strain=0)
        if cell.degrees_off * cell.area <= _CUSP_WIDTH
    ]
    if found:
        cell = min(found, key=lambda each: round(each.degrees_off * each.area, 6))
        return Cusp(cell.turns, _scaled(cell, unit), has_plane=True)
    if (turns := _turns_to_a_coincidence(left, right, 3, _NEAR_SIGMA_3)) is None:
        return None
    there = Rotation.from_rotvec(turns)
    cells = cells_around((grains[0].mapped(there[0].as_matrix()), grains[1].mapped(there[1].as_matrix())), 1)
    return Cusp(turns, _after(there, cells[0]), has_plane=False) if cells else None


def _turns_to_a_coincidence(left: Floats, right: Floats, sigma: int, degrees: float) -> Floats | None:
    """(grain, 3): to a misorientation of this Sigma or a divisor of it, if there is one so near."""
    turn = left @ np.rint(sigma * np.linalg.solve(left, right)) @ np.linalg.inv(right) / sigma
    if np.linalg.det(turn) < 0 or not np.allclose(turn @ turn.T, np.eye(3), atol=1e-6):
        return None
    vector = Rotation.from_matrix(turn).as_rotvec()
    return np.array([-vector / 2, vector / 2]) if np.degrees(np.linalg.norm(vector)) <= degrees else None


def ladder(grains: tuple[Grain, Grain], cusp: Cusp, count: int) -> list[Approximant]:
    """Up to so many cells, of growing deviation from the cusp."""
    rungs: list[Approximant] = []
    degrees = max(cusp.degrees, 0.5)
    while len(rungs) < count and degrees <= _HIGHEST_RUNG:
        rung = _rung(grains, cusp, degrees / cusp.degrees)
        if rung is None:
            degrees *= np.sqrt(_RUNG)
        else:
            rungs.append(rung)
            degrees = _RUNG * max(degrees, cusp.place(rung) * cusp.degrees)
    return rungs


def _rung(grains: tuple[Grain, Grain], cusp: Cusp, place: float) -> Approximant | None:
    unit, degrees = grains[0].metal.distance, place * cusp.degrees
    there = Rotation.from_rotvec((1 - place) * cusp.turns)
    left, right = there.as_matrix() @ [each.lattice / unit for each in grains]
    reach = min(_ASTRAY * degrees, 2.0)
    found = _of_the_same_coincidence(left, right, _LARGEST_CELL, reach) or approximants(
        left,
        right,
        area=_LARGEST_CELL,
        degrees=reach,
        plane_degrees=reach if cusp.has_plane else _PLANE_ASTRAY,
        strain=min(_STRAIN, 0.02 * np.radians(degrees)),  # a strain takes dislocations too
    )

    def atoms(cell: Approximant) -> float:
        return (
            cell.area * 2 * (DEPTH_IN_WAVELENGTHS * widest_wave(cell.edges) + 3) * unit**3 / grains[0].volume
        )

    def cost(cell: Approximant) -> float:
        astray = cell.angles[0] / degrees + cell.angles[1] / (degrees if cusp.has_plane else 30)
        return round(float((0.05 + astray + 20 * cell.strain) * np.sqrt(atoms(cell))), 6)

    if not (found := [each for each in found if atoms(each) <= _MOST_ATOMS]):
        return None
    return _scaled(_after(there, min(found, key=cost)), unit)


def _after(rotations: Rotation, cell: Approximant) -> Approximant:
    """A cell of the grains after these rotations, as one of the grains before them."""
    turns = (Rotation.from_rotvec(cell.turns) * rotations).as_rotvec()
    return replace(cell, maps=cell.maps @ rotations.as_matrix(), turns=turns)


def _of_the_same_coincidence(left: Floats, right: Floats, area: float, degrees: float) -> list[Approximant]:
    """The cells on other planes. Any other misorientation would add dislocations to the boundary."""
    multiples = np.arange(1, _HIGHEST_SIGMA + 1)[:, None] * np.linalg.solve(left, right).ravel()
    if np.abs(multiples - np.rint(multiples)).max(axis=1).min() > 2 * _HIGHEST_SIGMA * np.radians(
        IN_THE_CUSP
    ):
        return []
    return approximants(left, right, area=area, degrees=IN_THE_CUSP, plane_degrees=degrees, strain=0)


def _unlike(cells: list[Approximant]) -> list[Approximant]:
    """Without those that a symmetry of the boundary makes of an earlier one."""
    kinds = [tuple(np.round([each.area, *each.angles, 1e2 * each.strain], 4)) for each in cells]
    return [each for number, each in enumerate(cells) if kinds.index(kinds[number]) == number]


def _scaled(cell: Approximant, unit: float) -> Approximant:
    return replace(cell, edges=cell.edges * unit)
