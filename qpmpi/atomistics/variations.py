"""Changes to a slab that no anneal can make: another number of atoms, and a longer period."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from qpmpi.atomistics.bicrystal import Prism
from qpmpi.atomistics.engine import FREE
from qpmpi.atomistics.slab import Slab

# In neighbour distances.
_AREA_FOR_AN_ATOM = 30.0  # one atom is added or removed for so much of the boundary
_APART = 2.0  # and never two nearer than this
_SHORT_PERIOD, _SMALL_AREA = 3.5, 16.0
_PROBE_STEP = 0.15


def with_vacancies(slab: Slab) -> Slab | None:
    """The closest pairs of atoms become single ones. None if that only moves the boundary by whole planes."""
    if _atoms_in_a_plane(slab) == 1:
        return None
    free, count = np.flatnonzero(slab.tags == FREE), len(slab.positions)
    images = slab.prism.with_images(slab.positions).reshape(-1, 3)
    distances, partners = (column[:, 1] for column in KDTree(images).query(slab.positions[free], 2))
    middles = (slab.positions[free] + images[partners]) / 2
    usable = (slab.tags[partners % count] == FREE) & (partners % count != free)
    chosen = _spread(slab, middles, np.where(usable, distances, np.inf))
    positions, kept = slab.positions.copy(), np.ones(count, dtype=bool)
    positions[free[chosen]], kept[partners[chosen] % count] = middles[chosen], False
    return replace(slab, positions=positions[kept], tags=slab.tags[kept])


def with_interstitials(slab: Slab) -> Slab | None:
    """With atoms in the widest holes. None if that is what `with_vacancies` does, but for whole planes."""
    if _atoms_in_a_plane(slab) <= 2:
        return None
    prism, step, x = slab.prism, _PROBE_STEP * slab.metal.distance, slab.positions[slab.tags == FREE, 0]
    cell = prism.cell(np.ptp(x) / 2)
    counts = np.ceil(np.linalg.norm(cell, axis=1) / step).astype(int)
    probes = [x.min() + np.ptp(x) / 4, *prism.corner] + np.indices(counts).reshape(3, -1).T / counts @ cell
    distances = KDTree(prism.with_images(slab.positions).reshape(-1, 3)).query(probes)[0]
    holes, place = probes[_spread(slab, probes, -distances)], np.argmax(slab.tags == FREE)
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


def _atoms_in_a_plane(slab: Slab) -> int:
    """The least number of atoms that the grains can take up by gaining and losing whole planes."""
    blocks = (slab.positions[slab.tags == tag, 0] for tag in np.unique(slab.tags[slab.tags != FREE]))
    return int(np.gcd.reduce([np.count_nonzero(np.abs(x - x[0]) < 1e-4) for x in blocks]))


def _spread(slab: Slab, points: np.ndarray, costs: np.ndarray) -> list[int]:
    """The cheapest of some points that are well apart, as many as the slab's area calls for."""
    unit, costs, chosen = slab.metal.distance, costs.copy(), []
    for _ in range(max(1, round(slab.prism.area / unit**2 / _AREA_FOR_AN_ATOM))):
        chosen.append(int(costs.argmin()))
        for image in slab.prism.with_images(points[chosen[-1:]]):
            costs[np.linalg.norm(points - image, axis=1) < _APART * unit] = np.inf
    return chosen
