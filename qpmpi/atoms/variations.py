"""What no anneal can make: another number of atoms at the boundary, and another shift."""

import numpy as np
from numpy.random import Generator

from qpmpi.arrays import Flags, Floats
from qpmpi.atoms.engine import FREE
from qpmpi.atoms.prism import OFF_PLANES
from qpmpi.atoms.sketch import merged, nearest_pairs
from qpmpi.atoms.slab import Slab

# Lengths are in neighbour distances.
_NOISE = 0.03  # on the choice of places, so that a second attempt differs from the first
_PROBE_STEP, _CORE = 0.25, 1.2  # atoms are added and removed within the second of x = 0
_JIGGLE = 0.01


def with_vacancies(slab: Slab, count: int, random: Generator) -> Slab:
    """So many of the closest pairs of atoms become single ones."""
    numbers, partners, steps = nearest_pairs(slab.positions, np.flatnonzero(_in_the_core(slab)), slab.prism)
    order = _spread(slab, slab.positions[numbers] + steps / 2, np.linalg.norm(steps, axis=1), count, random)
    positions, gone = merged(slab.positions, numbers[order], partners[order], steps[order], count)
    return slab.with_atoms(*(np.delete(each, gone, axis=0) for each in (positions, slab.grains, slab.tags)))


def with_interstitials(slab: Slab, count: int, random: Generator) -> Slab:
    """With so many atoms in the widest holes. Each is of the grain of the nearest atom."""
    unit = slab.bicrystal.distance
    cell = slab.prism.cell(2 * _CORE * unit)
    counts = np.ceil(np.linalg.norm(cell, axis=1) / (_PROBE_STEP * unit) - OFF_PLANES).astype(int)
    probes = [-_CORE * unit, 0, 0] + (np.indices(counts).reshape(3, -1).T + random.random(3)) / counts @ cell
    near = np.flatnonzero(np.abs(slab.positions[:, 0]) < (_CORE + 1) * unit)
    nearest, steps = slab.prism.nearest(slab.positions[near], probes)
    widths = np.linalg.norm(steps, axis=1)
    wide = np.flatnonzero(widths >= np.quantile(widths, 0.9))
    holes = wide[_spread(slab, probes[wide], -widths[wide], count, random)]
    return slab.with_atoms(
        np.vstack([slab.positions, probes[holes]]),
        np.append(slab.grains, slab.grains[near[nearest[holes]]]),
        np.append(slab.tags, [FREE] * len(holes)),
    )


def slid(slab: Slab, random: Generator) -> Slab:
    """With the right half moved along the plane at random."""
    step = np.append(0, random.random(2) @ slab.prism.edges)
    return slab.moved(slab.positions + np.outer(slab.positions[:, 0] > 0, step))


def jiggled(slab: Slab, random: Generator) -> Slab:
    """Without the symmetry that would hold a minimiser on a saddle."""
    noise = random.normal(scale=_JIGGLE * slab.bicrystal.distance, size=slab.positions.shape)
    return slab.moved(slab.positions + noise * _in_the_core(slab)[:, None])


def _in_the_core(slab: Slab) -> Flags:
    return (np.abs(slab.positions[:, 0]) < _CORE * slab.bicrystal.distance) & (slab.tags == FREE)


def _spread(slab: Slab, points: Floats, costs: Floats, count: int, random: Generator) -> list[int]:
    """The cheapest of some points. Each one that is chosen makes those around it dearer."""
    unit, chosen = slab.bicrystal.distance, []
    costs = costs / unit + random.normal(scale=_NOISE, size=len(costs))
    images = slab.prism.with_images(points)
    for _ in range(min(count, len(points))):
        chosen.append(int(costs.argmin()))
        distances = np.linalg.norm(images - images[0, chosen[-1]], axis=2).min(axis=0) / unit
        costs += np.exp(-((distances / 0.7) ** 2))
    return chosen
