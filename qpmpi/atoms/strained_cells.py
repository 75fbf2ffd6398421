"""Which periodic cells stand in for an interface between two materials. It is all geometry.

A cell's *offset* is the strain and the turn that make it periodic. The cells are small, have small offsets
that cancel where they can, and hold the interface's own misfit dislocations.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from qpmpi.arrays import Floats
from qpmpi.atoms.bicrystal import Grain
from qpmpi.atoms.slab import DEPTH_IN_WAVELENGTHS
from qpmpi.crystallography.approximants import Approximant, approximants, falls_into_a_cusp, widest_wave
from qpmpi.crystallography.misfit import Beats
from qpmpi.errors import InputError

# Lengths are in neighbour distances. An offset counts as the misfit that would change the energy as much.
_RADIAN, _SHEAR = 0.25, 0.6  # what a turn counts as, and a strain that keeps the area, ...
_BEAT = 0.1  # ... and a change of the dislocations' spacing by all of it
_REACHES = 0.013 * 0.65 ** np.arange(9)  # the offsets within which cells are looked for
NEAR = 0.001  # a cell with a smaller offset is little better
_EXACT = 1e-6  # and one with less than this is the interface itself
_SMALL, _LARGE = 130.0, 330.0  # the area below which a cell is no better, and the usual largest
_USUAL_COUNT, _SEARCHED_AREA = 3, 40.0  # the last of the usual cells is searched, and may be so small
_OTHER_NETWORK = 0.5  # a cell that changes a beat by a larger share holds other dislocations
_CHEAP_ATOMS, MOST_ATOMS = 15_000, 300_000
_BESIDE_A_DEAR_CELL = 0.7  # the share of its atoms that the next may have, which only tells the slope


def strained_cells(grains: tuple[Grain, Grain], count: int) -> list[Approximant]:
    """The nearest first. A larger ``count`` adds to the same ones. InputError tells why there is none."""
    choice = _Choice(grains)
    area, pool = choice.first_pool()
    chosen: list[Approximant] = []
    for number in range(count):
        if number == _USUAL_COUNT:
            pool = choice.within(2 * area)
        most = float(MOST_ATOMS)
        if 0 < number < _USUAL_COUNT:
            most = max(_CHEAP_ATOMS, _BESIDE_A_DEAR_CELL * min(map(choice.atoms, chosen)))
        kinds = set(map(_kind, chosen))
        if others := [each for each in pool if _kind(each) not in kinds and choice.atoms(each) <= most]:
            chosen.append(min(others, key=lambda each: choice.cost(each, chosen)))
        if choice.distance(chosen[0]) < _EXACT:
            break
    return [replace(each, edges=each.edges * choice.unit) for each in sorted(chosen, key=choice.distance)]


def offset_of(cell: Approximant) -> Floats:
    """The misfit that the cell takes out, as a mean and two shears, and then its five turns."""
    left, right = cell.maps @ Rotation.from_rotvec(cell.turns).inv().as_matrix()
    (yy, yz), (zy, zz) = (left - right)[1:, 1:]
    shears = _SHEAR * np.array([yy - zz, yz + zy]) / 2
    return np.array([(yy + zz) / 2, *shears, *(_RADIAN * np.radians(cell.offset))])


class _Choice:
    """The cells of two grains, and what speaks for each."""

    def __init__(self, grains: tuple[Grain, Grain]) -> None:
        self.unit = sum(grain.metal.distance for grain in grains) / 2  # in angstroms
        self._left, self._right = (grain.lattice / self.unit for grain in grains)
        self._beats = Beats.between(self._left, self._right)
        self._densities = sum(self.unit**3 / grain.volume for grain in grains)

    def first_pool(self) -> tuple[float, list[Approximant]]:
        """An area that holds a period of the dislocations and some cell, and the cells within it."""
        widest = 2 * np.pi / np.linalg.norm(self._beats.vectors(), axis=1).min(initial=np.inf)
        across = self._beats.spacings()[1:] or [1.0]
        if (needed := self._atoms_in(widest * across[-1], widest)) > MOST_ATOMS:
            raise InputError(
                f"has too small a misfit to resolve: its dislocations are {widest * self.unit:,.0f} A apart, "
                f"and a cell that holds them needs about {float(f'{needed:.2g}'):,.0f} atoms, where the "
                f"limit is {MOST_ATOMS:,}",
                "a twist of a degree or two brings them closer",
                key="interface",
            )
        for area in max(_LARGE, 1.5 * widest * across[0], widest**2 / 2) * np.array([1, 2, 4]):
            if pool := self.within(area):
                return area, pool
        raise InputError(
            f"has no periodic cell of up to {MOST_ATOMS:,} atoms near it",
            "name a plane with lower indices, or change an angle by a degree",
            key="interface",
        )

    def within(self, area: float) -> list[Approximant]:
        """The smallest within each reach, unless they are another kind of interface."""
        lattices = self._left, self._right
        return [
            cell
            for reach in _REACHES
            for cell in approximants(
                *lattices, area=area, degrees=np.degrees(reach / _RADIAN), strain=reach / 2
            )
            if self._beats.change(cell.maps) <= _OTHER_NETWORK
            and self.atoms(cell) <= MOST_ATOMS
            and (self.distance(cell) < NEAR or not falls_into_a_cusp(*lattices, cell))
        ]

    def distance(self, cell: Approximant) -> float:
        return max(float(np.linalg.norm(offset_of(cell))), _BEAT * self._beats.change(cell.maps))

    def cost(self, cell: Approximant, chosen: Sequence[Approximant]) -> float:
        """The first cells are near, the last usual one is small, and further ones are nearer still."""
        imbalance = np.linalg.norm(sum(map(offset_of, chosen), offset_of(cell))) / 2 if chosen else 0.0
        if len(chosen) < _USUAL_COUNT - 1:
            size = max(cell.area, _SMALL) ** 0.5
        else:
            size = max(cell.area, _SEARCHED_AREA) if len(chosen) < _USUAL_COUNT else cell.area**0.1
        return round(float((NEAR + self.distance(cell) + imbalance) * size), 9)

    def atoms(self, cell: Approximant) -> float:
        """About as many as its measurement takes."""
        return self._atoms_in(cell.area, widest_wave(cell.edges))

    def _atoms_in(self, area: float, wave: float) -> float:
        return float(area * self._densities * (DEPTH_IN_WAVELENGTHS * wave + 3))


def _kind(cell: Approximant) -> tuple[float, ...]:
    """The same for two cells that a symmetry of the interface makes of each other."""
    return tuple(np.round([*cell.angles, 100 * cell.strain], 5))
