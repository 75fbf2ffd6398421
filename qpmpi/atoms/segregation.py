"""The strategy for a solute's segregation energies: relax the boundaries, draw their sites, and try each.

energy of a site = (E with the solute there - E without) - (the same in the perfect crystal)
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from ase import Atoms

from qpmpi.arrays import Integers
from qpmpi.atoms.boundary_sites import BoundarySites, equivalents
from qpmpi.atoms.engine import EngineError, Outcome
from qpmpi.atoms.equilibrium import primitive_cell
from qpmpi.atoms.metal import Metal
from qpmpi.atoms.spectrum import Spectrum, shared_out
from qpmpi.atoms.substitution import Host, Substituted, Substitution
from qpmpi.atoms.tasks import FINE, Task
from qpmpi.runner.tasks import Strategy

_SEED = 0


@dataclass(frozen=True, eq=False)
class Sample:
    """The sites of one boundary that were computed."""

    spectrum: Spectrum
    atoms: Integers  # (site,): the place of each among the result's atoms
    unconverged: int  # minimisations that left a force
    failed: int  # sites at which the potential gave out, and which are left out


@dataclass(frozen=True, eq=False)
class _Site:
    """One distinct site. Equivalent ones may differ once the boundary is cleaved, as mirror images do."""

    stored_index: int
    in_boundary: Substitution
    on_surfaces: list[Substitution]
    counts: Integers  # of the atoms that each of those stands for


def segregation(
    boundaries: Sequence[BoundarySites],
    metal: Metal,
    solute: str,
    most_sites: int,
    announce: Callable[[int], None] = lambda minimisations: None,
) -> Strategy[list[Sample]]:
    """``announce`` is told how many tasks there are in all, as far as that is known."""
    cells = [cell for boundary in boundaries for cell in (boundary.whole, boundary.cleaved)]
    announce(len(cells) + 1 + 2 * most_sites)
    outcomes = yield [Task(cell, FINE) for cell in cells]
    hosts = [_relaxed(cell, outcome, metal) for cell, outcome in zip(cells, outcomes, strict=True)]
    distinct = [
        _distinct_sites(boundary, whole, halves, solute)
        for boundary, whole, halves in zip(boundaries, hosts[::2], hosts[1::2], strict=True)
    ]
    counts = shared_out(most_sites, list(map(len, distinct)))
    drawn = [sites[:count] for sites, count in zip(distinct, counts, strict=True)]

    reference = bulk_substitution(metal, solute)
    tasks = [reference]
    for sites in drawn:
        tasks += [site.in_boundary for site in sites] + [task for site in sites for task in site.on_surfaces]
    announce(len(cells) + len(tasks))
    found = dict(zip(tasks, (yield tasks), strict=True))
    return [
        _sample(sites, found, found[reference], len(every), boundary.per_nm2)
        for boundary, every, sites in zip(boundaries, distinct, drawn, strict=True)
    ]


def bulk_substitution(metal: Metal, solute: str) -> Substitution:
    crystal = primitive_cell(metal.element, metal.phase, metal.lattice_constant, metal.ratio)
    return Substitution(Host(crystal, metal.distance), 0, solute, takes_all_radii=True)


def site_energy(site: Substituted, bulk: Substituted) -> float:
    """Against the bulk's cluster of the same size, whose held shell leaves out the same elastic energy."""
    return site.energies[-1] - bulk.energies[len(site.energies) - 1]


def _relaxed(cell: Atoms, outcome: Outcome, metal: Metal) -> Host:
    if not np.isfinite(outcome.energy):
        raise EngineError("the potential gave out while the boundary was relaxed without any solute")
    atoms = cell.copy()
    atoms.positions = outcome.positions
    return Host(atoms, metal.distance)


def _distinct_sites(boundary: BoundarySites, whole: Host, halves: Host, solute: str) -> list[_Site]:
    """In a random order that is always the same, so that a larger draw begins with a smaller one."""
    indices = boundary.indices
    in_boundary, on_surfaces = equivalents(whole, indices), equivalents(halves, indices)
    sites = []
    for first in np.random.default_rng(_SEED).permutation(np.unique(in_boundary)):
        members = np.flatnonzero(in_boundary == first)
        _, places, counts = np.unique(on_surfaces[members], return_index=True, return_counts=True)
        sites.append(
            _Site(
                int(boundary.stored_indices[first]),
                Substitution(whole, int(indices[first]), solute),
                [Substitution(halves, int(index), solute) for index in indices[members[places]]],
                counts,
            )
        )
    return sites


def _sample(
    sites: list[_Site],
    found: dict[Substitution, Substituted],
    bulk: Substituted,
    distinct: int,
    sites_per_nm2: float,
) -> Sample:
    def outcomes(site: _Site) -> list[Substituted]:
        return [found[task] for task in (site.in_boundary, *site.on_surfaces)]

    def on_surface(site: _Site) -> float:
        energies = [site_energy(found[task], bulk) for task in site.on_surfaces]
        return float(np.average(energies, weights=site.counts))

    kept = [site for site in sites if all(each.energies for each in outcomes(site))]
    if not (kept and bulk.energies):
        raise EngineError(
            "the solute took the atoms out of the potential's range at every site of a boundary"
        )
    spectrum = Spectrum(
        energies=np.array([site_energy(found[site.in_boundary], bulk) for site in kept]),
        surface_energies=np.array(list(map(on_surface, kept))),
        multiplicities=np.array([site.counts.sum() for site in kept], dtype=float),
        distinct=distinct,
        sites_per_nm2=sites_per_nm2,
    )
    return Sample(
        spectrum,
        atoms=np.array([site.stored_index for site in kept]),
        unconverged=sum(not each.converged for site in kept for each in outcomes(site)),
        failed=len(sites) - len(kept),
    )
