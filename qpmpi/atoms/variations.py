"""Changes to a slab that no anneal can make: another cut, another number of atoms, and a longer period."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy.spatial import KDTree

from qpmpi.arrays import Floats, Integers
from qpmpi.atoms.bicrystal import Prism, sites_in
from qpmpi.atoms.engine import FREE
from qpmpi.atoms.slab import Slab

# In neighbour distances.
_OVERLAPS = (0.6, 0.85)  # the range of the distance below which two atoms of a new cut become one
_AREA_FOR_AN_ATOM = 30.0  # one atom is added or removed for so much of the boundary
_APART = 2.0  # and never two nearer than this
_WHIM = 0.03  # the noise on the choice of their places, so that a second attempt differs from the first
_SHORT_PERIOD, _SMALL_AREA = 3.5, 16.0
_PROBE_STEP, _PROBE_DEPTH = 0.2, 1.5


def rejoined(slab: Slab, random: Generator, *, block: float) -> Slab:
    """The same two grains, each shifted at random, and joined at a plane."""
    prism, (start, end) = slab.prism, slab.ends
    left, right = (each.shifted(each.cell @ random.random(3)) for each in slab.grains)
    points = np.vstack([sites_in(left, prism, start, 0), sites_in(right, prism, 0, end)])
    points = merged(points, prism, random.uniform(*_OVERLAPS) * slab.metal.distance)
    return Slab.of(slab.metal, prism, points, (left, right), slab.ends, block)


def merged(points: Floats, prism: Prism, overlap: float) -> Floats:
    """With one atom in place of each pair that is closer than ``overlap``, the closest first."""
    distances, partners, middles = _nearest_pairs(points, prism)
    points, kept, used = points.copy(), np.ones(len(points), dtype=bool), np.zeros(len(points), dtype=bool)
    for one in np.argsort(distances.round(6), kind="stable")[: np.count_nonzero(distances < overlap)]:
        if not used[pair := [one, partners[one]]].any():
            points[one], kept[partners[one]], used[pair] = middles[one], False, True
    return points[kept]


def with_vacancies(slab: Slab, random: Generator) -> Slab:
    """The closest pairs of atoms become single ones."""
    distances, partners, middles = _nearest_pairs(slab.positions, slab.prism)
    free = slab.tags == FREE
    usable = np.flatnonzero(free & free[partners] & (partners != np.arange(len(free))))
    chosen = usable[_spread(slab, middles[usable], distances[usable], random)]
    positions, kept = slab.positions.copy(), np.ones(len(free), dtype=bool)
    positions[chosen], kept[partners[chosen]] = middles[chosen], False
    return replace(slab, positions=positions[kept], tags=slab.tags[kept])


def with_interstitials(slab: Slab, random: Generator) -> Slab:
    """With atoms in the widest holes."""
    prism, unit = slab.prism, slab.metal.distance
    cell = prism.cell(2 * _PROBE_DEPTH * unit)
    counts = np.ceil(np.linalg.norm(cell, axis=1) / (_PROBE_STEP * unit)).astype(int)
    probes = [-_PROBE_DEPTH * unit, *prism.corner] + np.indices(counts).reshape(3, -1).T / counts @ cell
    distances = KDTree(prism.with_images(slab.positions).reshape(-1, 3)).query(probes)[0]
    holes, place = probes[_spread(slab, probes, -distances, random)], np.argmax(slab.tags == FREE)
    tags = np.insert(slab.tags, place, [FREE] * len(holes))
    return replace(slab, positions=np.insert(slab.positions, place, holes, axis=0), tags=tags)


def doubled(slab: Slab) -> Slab | None:
    """Twice as long in each direction in which a small cell is short, so that it can reconstruct."""
    prism, unit = slab.prism, slab.metal.distance
    repeats = 1 + (np.linalg.norm(prism.edges, axis=1) < _SHORT_PERIOD * unit)
    if repeats.max() == 1 or prism.area > _SMALL_AREA * unit**2:
        return None
    steps = np.array(list(np.ndindex(*repeats))) @ prism.cell(0)[1:]
    return replace(
        slab,
        prism=Prism(prism.corner, prism.edges * repeats[:, None], prism.periodic),
        positions=(slab.positions[:, None] + steps).reshape(-1, 3),
        tags=slab.tags.repeat(len(steps)),
    )


def _nearest_pairs(points: Floats, prism: Prism) -> tuple[Floats, Integers, Floats]:
    """For each point, how far its nearest neighbour is, that one's number, and the middle of the two."""
    images = prism.with_images(points)
    distances, nearest = (column[:, 1] for column in KDTree(images.reshape(-1, 3)).query(images[0], 2))
    return distances, nearest % len(points), points + (images.reshape(-1, 3)[nearest] - images[0]) / 2


def _spread(slab: Slab, points: Floats, costs: Floats, random: Generator) -> list[int]:
    """The cheapest of some points that are well apart, as many as the slab's area calls for."""
    unit, chosen = slab.metal.distance, []
    costs = costs + random.normal(scale=_WHIM * unit, size=len(costs))
    images = slab.prism.with_images(points)
    for _ in range(max(1, round(slab.prism.area / unit**2 / _AREA_FOR_AN_ATOM))):
        chosen.append(int(costs.argmin()))
        costs[(np.linalg.norm(images - images[0, chosen[-1]], axis=2) < _APART * unit).any(axis=0)] = np.inf
    return chosen
