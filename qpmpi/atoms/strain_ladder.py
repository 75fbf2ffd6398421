"""The unstrained interface between two materials, from a ladder of periodic cells of falling strain.

Each cell's energy is already an excess over its own strained grains. What is left of the strain's effect, and
of a small turn's, is first order in the cell's offset x from the interface that was asked for:

    energy_i = energy + slope . x_i + bend_i

Neither the slope nor the bends are known, so both are taken as random, of one size s, and the bends to grow
with |x_i|. Generalised least squares then gives the energy, s from the cells' scatter, and the error.

The cells are near copies of each other, so only the smallest is searched in full. What it gained from its
later trials tells how many the others need, and what they miss by having fewer.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.spatial.transform import Rotation

from qpmpi.arrays import Floats
from qpmpi.atoms.aperiodic import weighted_errors
from qpmpi.atoms.bicrystal import Grain
from qpmpi.atoms.evidence import tolerance
from qpmpi.atoms.finding import APPROXIMANTS, Finding
from qpmpi.atoms.first_planes import is_abrupt
from qpmpi.atoms.metal import JOULES_PER_M2
from qpmpi.atoms.periodic import lowest_structure
from qpmpi.atoms.slab import DEPTH_IN_WAVELENGTHS, search_depths
from qpmpi.atoms.supercells import Supercell
from qpmpi.atoms.tasks import side_by_side
from qpmpi.crystallography.approximants import Approximant, approximants, falls_into_a_cusp, widest_wave
from qpmpi.crystallography.misfit import Beats
from qpmpi.errors import InputError
from qpmpi.runner.tasks import Strategy

# Lengths are in neighbour distances. An offset counts as the misfit that would change the energy as much.
_RADIAN, _BEAT = 0.25, 0.1  # what a turn counts as, and a change of the dislocations' spacing by all of it
_REACHES = 0.013 * 0.65 ** np.arange(9)  # the offsets within which cells are looked for
_NEAR = 0.001  # a cell with a smaller offset is little better
_SMALL, _LARGE = (
    130.0,
    330.0,
)  # a cell is no better for an area below the first; the second is the usual limit
_OTHER_NETWORK = 0.5  # a cell that changes a beat by a larger share holds other dislocations
_CHEAP_ATOMS, MOST_ATOMS = 15_000, 300_000
_USUAL_RUNGS, _SEARCHED_AREA = 3, 40.0  # the last of them is to be searched, and may be so small
_ATOMS_FOR_A_TRIAL = 1800  # a cell with more takes fewer trials than its share of the minimisations
_PLAIN, _ANNEALED = 2, 7  # the minimisations that measure the first start, and that reach the first anneals
_SHEAR = 0.6  # what a strain counts as if it keeps the area
_BEND = 0.5  # over the slope times the offset


@dataclass(frozen=True, eq=False)
class Ladder:
    grains: tuple[Grain, Grain]
    cells: list[Approximant]  # the nearest first

    @property
    def smallest(self) -> int:
        return int(np.argmin([cell.area for cell in self.cells]))

    def budgets(self, budget: int, cutoff: float) -> list[int]:
        """The most minimisations of each cell. The smallest has half of them."""
        others, depth = max(len(self.cells) - 1, 1), search_depths(self.grains, cutoff).total
        budgets = []
        for number, cell in enumerate(self.cells):
            share = budget // 2 if number == self.smallest else budget // (2 * others)
            atoms = cell.area * depth * sum(1 / grain.volume for grain in self.grains)
            afforded = int(share * _ATOMS_FOR_A_TRIAL / atoms)
            budgets.append(min(share, _PLAIN if afforded < _PLAIN else max(afforded, _ANNEALED)))
        return budgets

    def search(
        self, *, cutoff: float, budget: int, seed: int, progress: Callable[[float, float], None]
    ) -> Strategy[Finding]:
        """The arguments are those of `lowest_structure`. The progress is that of the smallest cell."""
        search = partial(
            lowest_structure, self.grains, cutoff=cutoff, seed=seed, supercell=Supercell(), admits=is_abrupt
        )
        others = list(zip(self.cells, self.budgets(budget, cutoff), strict=True))
        smallest, share = others.pop(self.smallest)
        searched = yield from search(smallest, budget=share, progress=progress)
        # After each of its trials, how far that search still was above its end
        missed = np.minimum.accumulate([each["joules_per_m2"] for each in searched.candidates])
        missed -= missed[-1]
        is_plain = missed[0] <= tolerance(searched.energy)
        found = yield from side_by_side(
            [search(cell, budget=_PLAIN if is_plain else share) for cell, share in others]
        )
        for number, each in enumerate(found):
            unseen = searched.errors["search"] + float(missed[: len(each.candidates)][-1])
            found[number] = replace(each, errors=each.errors | {"search": unseen})
        found.insert(self.smallest, searched)
        tried = [each | {"approximant": n} for n, cell in enumerate(found) for each in cell.candidates]
        return replace(
            _unstrained(self.cells, found),
            method=APPROXIMANTS,
            candidates=tried,
            minimisations=sum(each.minimisations for each in found),
            cells=list(zip(self.cells, found, strict=True)),
        )


def strain_ladder(grains: tuple[Grain, Grain], budget: int) -> Ladder:
    """More minimisations add nearer cells to the same ones. InputError tells why there is none."""
    unit = sum(grain.metal.distance for grain in grains) / 2
    left, right = (grain.lattice / unit for grain in grains)
    beats, density = Beats.between(left, right), sum(unit**3 / grain.volume for grain in grains)
    slowest = 2 * np.pi / np.linalg.norm(beats.vectors(), axis=1).min(initial=np.inf)

    def atoms(area: float, wave: float) -> float:
        return float(area * density * (DEPTH_IN_WAVELENGTHS * wave + 3))

    def distance(cell: Approximant) -> float:
        return max(float(np.linalg.norm(offset_of(cell))), _BEAT * beats.change(cell.maps))

    def cost(cell: Approximant) -> float:
        """Of the next rung: the first are near, the last usual one is small, and further ones are nearer."""
        imbalance = np.linalg.norm(sum(map(offset_of, chosen), offset_of(cell))) / 2 if chosen else 0.0
        if len(chosen) < _USUAL_RUNGS - 1:
            size = max(cell.area, _SMALL) ** 0.5
        else:
            size = max(cell.area, _SEARCHED_AREA) if len(chosen) < _USUAL_RUNGS else cell.area**0.1
        return round(float((_NEAR + distance(cell) + imbalance) * size), 9)

    def within(area: float) -> list[Approximant]:
        found = [each for each in _cells(left, right, area) if beats.change(each.maps) <= _OTHER_NETWORK]
        return [each for each in found if atoms(each.area, widest_wave(each.edges)) <= MOST_ATOMS]

    spacings = beats.spacings()
    needed = atoms(slowest * (spacings[-1] if len(spacings) > 1 else 1), slowest)
    area = max(_LARGE, 1.5 * slowest * (spacings[1] if len(spacings) > 1 else 0), slowest**2 / 2)
    pool: list[Approximant] = []
    for factor in (1, 2, 4):
        if needed <= MOST_ATOMS and not pool:
            pool = within(factor * area)
    if not pool:
        raise _too_large(slowest * unit, needed)

    chosen: list[Approximant] = []
    for number in range(int(np.clip(1 + np.log2(budget / 8), 2, 6))):
        if number == _USUAL_RUNGS:
            pool = within(2 * area)
        sizes = [atoms(each.area, widest_wave(each.edges)) for each in chosen]
        # Beside a dear cell, smaller ones serve to tell the slope.
        most = max(_CHEAP_ATOMS, 0.7 * min(sizes)) if 0 < number < _USUAL_RUNGS else MOST_ATOMS
        kinds = set(map(_kind, chosen))
        left_over = [
            each
            for each in pool
            if _kind(each) not in kinds and atoms(each.area, widest_wave(each.edges)) <= most
        ]
        if left_over:
            chosen.append(min(left_over, key=cost))
    return Ladder(grains, [replace(each, edges=each.edges * unit) for each in sorted(chosen, key=distance)])


def offset_of(cell: Approximant) -> Floats:
    """The misfit that the cell takes out, as a mean and two shears, and then its five turns."""
    left, right = cell.maps @ Rotation.from_rotvec(cell.turns).inv().as_matrix()
    (yy, yz), (zy, zz) = (left - right)[1:, 1:]
    shears = _SHEAR * np.array([yy - zz, yz + zy]) / 2
    return np.array([(yy + zz) / 2, *shears, *(_RADIAN * np.radians(cell.offset))])


def at_no_offset(offsets: Floats, values: Floats, least_slope: float) -> tuple[Floats, float]:
    """The weights of the cells' ``values`` that give the one at no offset, and its error."""
    products = offsets @ offsets.T
    inverse = np.linalg.inv(products + np.diag(_BEND**2 * (np.diag(products) + _NEAR**2)))
    weights = inverse.sum(axis=1) / inverse.sum()
    residuals = values - weights @ values
    slope = np.sqrt(residuals @ inverse @ residuals / max(len(values) - 1, 1))
    return weights, float(max(slope, least_slope) / np.sqrt(inverse.sum()))


def _unstrained(cells: Sequence[Approximant], found: Sequence[Finding]) -> Finding:
    offsets = np.array([offset_of(cell) for cell in cells])
    energies, volumes = np.array([(each.energy, each.excess_volume) for each in found]).T
    # The stress of an interface is about as large as the energy of a free surface, so no slope is less.
    surface = JOULES_PER_M2 * np.mean([each.face for each in found[0].phases[0].slab.bicrystal.references])
    weights, error = at_no_offset(offsets, energies, float(surface))
    volume_errors = np.array([each.excess_volume_error for each in found])
    return replace(
        found[0],
        energy=float(weights @ energies),
        errors=weighted_errors(found, weights) | {"approximants": error},
        excess_volume=float(weights @ volumes),
        excess_volume_error=at_no_offset(offsets, volumes, 0)[1] + float(np.abs(weights) @ volume_errors),
    )


def _cells(left: Floats, right: Floats, area: float) -> list[Approximant]:
    """The smallest within each reach. One that only repeats a smaller cell is never among them."""
    found = [
        cell
        for reach in _REACHES
        for cell in approximants(
            left, right, area=area, degrees=np.degrees(reach / _RADIAN), strain=reach / 2
        )
    ]
    is_exact = [np.linalg.norm(offset_of(cell)) < _NEAR for cell in found]
    return [
        cell
        for cell, exact in zip(found, is_exact, strict=True)
        if exact or not falls_into_a_cusp(left, right, cell)
    ]


def _kind(cell: Approximant) -> tuple[float, ...]:
    """The same for two cells that a symmetry of the interface makes of each other."""
    return tuple(np.round([*cell.angles, 100 * cell.strain], 5))


def _too_large(spacing: float, atoms: float) -> InputError:
    if atoms <= MOST_ATOMS:
        return InputError(
            f"has no periodic cell of up to {MOST_ATOMS:,} atoms near it",
            "name a plane with lower indices, or change an angle by a degree",
            key="interface",
        )
    return InputError(
        f"has too small a misfit to resolve: its dislocations are {spacing:,.0f} A apart, and a cell that "
        f"holds them needs about {float(f'{atoms:.2g}'):,.0f} atoms, where the limit is {MOST_ATOMS:,}",
        "a twist of a degree or two brings them closer",
        key="interface",
    )
