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

from qpmpi.arrays import Floats
from qpmpi.atoms.aperiodic import weighted_errors
from qpmpi.atoms.bicrystal import Bicrystal, Grain, joined
from qpmpi.atoms.evidence import tolerance
from qpmpi.atoms.finding import APPROXIMANTS, Finding
from qpmpi.atoms.first_planes import is_abrupt
from qpmpi.atoms.metal import JOULES_PER_M2
from qpmpi.atoms.periodic import lowest_structure
from qpmpi.atoms.slab import search_depths
from qpmpi.atoms.strained_cells import NEAR, offset_of, strained_cells
from qpmpi.atoms.supercells import Supercell
from qpmpi.atoms.tasks import side_by_side
from qpmpi.crystallography.approximants import Approximant
from qpmpi.runner.tasks import Strategy

_FURTHER_CELLS = (16, 64, 128, 256)  # from so many minimisations on, there is one more than two
_ATOMS_FOR_A_TRIAL = 1800  # a cell with more takes fewer trials than its share of the minimisations
# The minimisations that measure the first start, that reach the first anneals, and that remove atoms too
_PLAIN, _ANNEALED, _VARIED = 2, 7, 9
_MOST_SEARCHED = 60_000  # atoms, up to which the smallest cell is searched whatever it costs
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
            if number == self.smallest and atoms <= _MOST_SEARCHED:
                fewest = _VARIED
            else:
                fewest = _PLAIN if afforded < _PLAIN else _ANNEALED
            budgets.append(min(share, max(afforded, fewest)))
        return budgets

    def search(
        self, *, cutoff: float, budget: int, seed: int, progress: Callable[[float, float], None]
    ) -> Strategy[Finding]:
        """As `lowest_structure`. The progress is the smallest cell's, whose strain adds to its error."""
        search = partial(
            lowest_structure, self.grains, cutoff=cutoff, seed=seed, supercell=Supercell(), admits=is_abrupt
        )
        others = list(zip(self.cells, self.budgets(budget, cutoff), strict=True))
        smallest, share = others.pop(self.smallest)
        slope = _least_slope((yield from joined(self.grains, smallest, cutoff)))
        strained = slope * float(np.linalg.norm(offset_of(smallest)))
        searched = yield from search(
            smallest, budget=share, progress=lambda energy, error: progress(energy, error + strained)
        )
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
    """For so many minimisations. InputError tells why there is none."""
    return Ladder(grains, strained_cells(grains, 2 + sum(budget >= least for least in _FURTHER_CELLS)))


def at_no_offset(offsets: Floats, values: Floats, least_slope: float) -> tuple[Floats, float]:
    """The weights of the cells' ``values`` that give the one at no offset, and its error."""
    products = offsets @ offsets.T
    inverse = np.linalg.inv(products + np.diag(_BEND**2 * (np.diag(products) + NEAR**2)))
    weights = inverse.sum(axis=1) / inverse.sum()
    residuals = values - weights @ values
    slope = np.sqrt(residuals @ inverse @ residuals / max(len(values) - 1, 1))
    return weights, float(max(slope, least_slope) / np.sqrt(inverse.sum()))


def _least_slope(bicrystal: Bicrystal) -> float:
    """In J/m^2. The stress of an interface is about as large as the energy of a free surface."""
    return JOULES_PER_M2 * float(np.mean([each.face for each in bicrystal.references]))


def _unstrained(cells: Sequence[Approximant], found: Sequence[Finding]) -> Finding:
    offsets = np.array([offset_of(cell) for cell in cells])
    energies, volumes = np.array([(each.energy, each.excess_volume) for each in found]).T
    weights, error = at_no_offset(offsets, energies, _least_slope(found[0].phases[0].slab.bicrystal))
    volume_errors = np.array([each.excess_volume_error for each in found])
    return replace(
        found[0],
        energy=float(weights @ energies),
        errors=weighted_errors(found, weights) | {"approximants": error},
        excess_volume=float(weights @ volumes),
        excess_volume_error=at_no_offset(offsets, volumes, 0)[1] + float(np.abs(weights) @ volume_errors),
    )
