"""Which way a boundary is put under a potential: in its own period, in approximants, or in open patches."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from qpmpi.atoms.aperiodic import StandIns, from_approximants, stand_ins
from qpmpi.atoms.bicrystal import Grain, exact_cell
from qpmpi.atoms.finding import APPROXIMANTS, OPEN_PATCHES, PERIODIC_CELL, Finding
from qpmpi.atoms.neighbours import nearest_cusp
from qpmpi.atoms.patches import PatchSearch
from qpmpi.atoms.periodic import lowest_structure
from qpmpi.atoms.sketch import Source
from qpmpi.atoms.slab import usual_cutoff
from qpmpi.atoms.supercells import Supercell
from qpmpi.case.schema import MaterialKeys
from qpmpi.crystallography.approximants import periods
from qpmpi.errors import InputError
from qpmpi.runner.tasks import Strategy

# In neighbour distances.
_LARGEST_CELL, _LONGEST_PERIOD = 400.0, 80.0
_LARGEST_SUPERCELL = 2000.0  # that may be asked for


@dataclass(frozen=True, eq=False)
class Route:
    """What geometry alone decides about a boundary's search."""

    method: str
    grains: tuple[Grain, Grain]
    keys: MaterialKeys
    cells: StandIns  # none for open patches

    @property
    def takes_sources(self) -> bool:
        """Whether starts from a field are of use, which an approximant's other period rules out."""
        return self.method != APPROXIMANTS

    def cutoff(self, known: float | None) -> float:
        return known or usual_cutoff(self.grains)

    @property
    def moire(self) -> float:
        """The spacing of the dislocations near a cusp in angstroms, or zero."""
        cusp = nearest_cusp(self.grains)
        return (
            float(self.grains[0].metal.distance / np.radians(cusp.degrees))
            if cusp and cusp.degrees > 1e-6
            else 0.0
        )

    def search(
        self,
        *,
        cutoff: float | None,
        seed: int,
        sources: Sequence[Source] = (),
        progress: Callable[[float, float], None] = lambda energy, error: None,
    ) -> Strategy[Finding]:
        """``progress`` is told the best energy so far and its error, whenever there is one."""
        budget, cutoff = self.keys.minimisations, self.cutoff(cutoff)
        if self.method == OPEN_PATCHES:
            return PatchSearch(self.grains, cutoff=cutoff, moire=self.moire, budget=budget, seed=seed).search(
                sources
            )
        if self.method == APPROXIMANTS:
            return from_approximants(
                self.grains, self.cells, cutoff=cutoff, budget=budget, seed=seed, progress=progress
            )
        return lowest_structure(
            self.grains,
            self.cells.cells[0],
            cutoff=cutoff,
            budget=budget,
            seed=seed,
            sources=sources,
            supercell=Supercell(*self.keys.repeats) if self.keys.repeats else None,
            progress=progress,
        )


def route(grains: tuple[Grain, Grain], keys: MaterialKeys) -> Route:
    """It raises InputError where the keys ask for what this boundary cannot have."""
    unit, edges = grains[0].metal.distance, periods(grains[0].lattice, grains[1].lattice)
    area = np.linalg.det(edges) / unit**2 if len(edges) == 2 else np.inf
    is_periodic = area <= _LARGEST_CELL and np.linalg.norm(edges[1]) <= _LONGEST_PERIOD * unit
    if keys.repeats and (keys.patches == "always" or not is_periodic):
        cause = (
            "open patches have no cell" if keys.patches == "always" else "this boundary has no short period"
        )
        raise InputError(f"cannot be used, since {cause}", "remove it", key="material.repeats")
    if keys.repeats and area * np.prod(keys.repeats) > _LARGEST_SUPERCELL:
        most = int(_LARGEST_SUPERCELL / area)
        raise InputError(
            "makes too large a cell", f"take at most {most} periods in all", key="material.repeats"
        )
    if keys.patches == "auto" and is_periodic:
        return Route(PERIODIC_CELL, grains, keys, StandIns([exact_cell(edges)]))
    if keys.patches == "auto" and (cells := stand_ins(grains, keys.minimisations)).cells:
        return Route(APPROXIMANTS, grains, keys, cells)
    if not all(grain.metal.has_atom_energies for grain in grains):
        raise InputError(
            "gives no energy for each atom, which open patches need",
            "use a calculator that has the property 'energies', or leave material.patches out",
            key="calculator",
        )
    return Route(OPEN_PATCHES, grains, keys, StandIns([]))
