"""Atoms: the connected regions in which the density is above min + threshold (max - min).

Where the crystals' atoms are dips of the density, the same holds for its negative.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from qpmpi.analysis.field import Field, crystals, stored
from qpmpi.analysis.window import checked, wavelength
from qpmpi.arrays import Flags, Floats
from qpmpi.errors import InputError
from qpmpi.geometry.crystal import Crystal

DEFAULT_THRESHOLD = 0.7
GRAINS = ("left", "interface", "right")
NO_SITE = "none"
MAX_SAMPLES = 1 << 26

_SAMPLES = {2: 14, 3: 9}  # for each wavelength, in a plane and in a box
_MARGIN = 0.8  # in wavelengths; a region that reaches so far out of the view is a wall or a rod, not an atom
_ON_THE_INTERFACE = 0.2  # in wavelengths
_UNIFORM = 1e-6


@dataclass(frozen=True, eq=False)
class Atoms:
    """The atoms in a view, in units of a, ordered by x, y and z."""

    positions: Floats  # (atom, 3)
    heights: Floats  # each atom's peak, from 0 at the view's lowest density to 1 at its highest
    grains: Any  # (atom,) of GRAINS
    sites: Any  # (atom,): the label of the nearest site of that grain's lattice
    level: float  # the density at the threshold
    faint: int  # how many peaks in the upper half of the range stay below the threshold

    def __len__(self) -> int:
        return len(self.positions)

    def only(self, chosen: Flags) -> "Atoms":
        columns = (self.positions, self.heights, self.grains, self.sites)
        positions, heights, grains, sites = (column[chosen] for column in columns)
        return Atoms(positions, heights, grains, sites, self.level, self.faint)

    def to_dict(self) -> dict[str, Any]:
        return {
            "positions": (self.positions.round(6) + 0.0).tolist(),
            "heights": self.heights.round(4).tolist(),
            "grains": self.grains.tolist(),
            "sites": self.sites.tolist(),
        }


def checked_threshold(threshold: float) -> float:
    return checked("threshold", threshold, 0.05, 0.99)


def atom_sign(field: Field) -> int:
    """-1 if each grain that has atoms is below its mean density at them, and otherwise +1."""
    heights = []
    for grain in (stored(field).left, stored(field).right):
        if grain.crystal:
            terms = grain.amplitudes * np.exp(1j * grain.wave_vectors @ grain.crystal.positions[0])
            heights.append(terms[grain.indices.any(axis=1)].sum().real)
    return -1 if max(heights, default=0) < 0 else 1


def find_atoms(field: Field, low: Any, high: Any, *, threshold: float, interface: float | None) -> Atoms:
    """The atoms whose centres lie in the box from ``low`` to ``high``: in a plane, if both have the same x.

    ``interface`` is the x at which the left grain ends.
    """
    low, high = np.array(low, dtype=float), np.array(high, dtype=float)
    spanned = high > low
    wanted = wavelength(field) / _SAMPLES[int(spanned.sum())]
    cells = np.ceil((high - low) / wanted / 2) * 2
    steps = np.where(spanned, (high - low) / np.maximum(cells, 1), wanted)
    margins = (np.ceil(_MARGIN * wavelength(field) / steps) * spanned).astype(int)
    shape = cells + 1 + 2 * margins
    if shape.prod() > MAX_SAMPLES:
        sides = " x ".join(f"{side:.4g}" for side in (high - low)[spanned])
        raise InputError(
            f"a view of {sides} a needs {shape.prod():.3g} samples, and the limit is {MAX_SAMPLES:.3g}",
            "choose a smaller size",
        )
    start = low - margins * steps
    values = field.grid(*(s + h * np.arange(n) for s, h, n in zip(start, steps, shape, strict=True)))
    values *= (sign := atom_sign(field))
    inner = tuple(slice(margin, int(n) - margin) for margin, n in zip(margins, shape, strict=True))
    lowest, span = values[inner].min(), np.ptp(values[inner])
    values -= lowest
    values /= span if span > _UNIFORM else np.inf

    centres, heights = _regions(values, threshold, spanned)
    positions = start + centres * steps
    inside = ((positions >= low - 1e-3) & (positions <= high + 1e-3)).all(axis=1)
    positions, heights = positions[inside], heights[inside]
    order = np.lexsort(positions.round(2).T[::-1])
    positions, heights = positions[order], heights[order]

    summits = (ndimage.maximum_filter(values, 3) == values)[inner]
    faint = np.count_nonzero(summits & (values[inner] > 0.5) & (values[inner] <= threshold))
    grains, sites = _labels(field, positions, interface or 0.0)
    return Atoms(positions, heights, grains, sites, sign * float(lowest + threshold * span), int(faint))


def _regions(values: Floats, threshold: float, spanned: Flags) -> tuple[Floats, Floats]:
    """The centres, in steps of the grid, and the peaks of the regions that do not reach the grid's edge."""
    labels, count = ndimage.label(values > threshold, np.ones((3, 3, 3)))
    places = np.nonzero(labels)
    member, excess = labels[places] - 1, values[places] - threshold
    # Weights that fade smoothly at a region's rim make its centre almost independent of the grid.
    weights = excess**2
    moments = np.column_stack([np.bincount(member, weights * axis, count) for axis in places])
    centres = moments / np.bincount(member, weights, count)[:, None]

    ranked = np.lexsort((-excess, member))
    tops = np.column_stack(places)[ranked[np.searchsorted(member[ranked], np.arange(count))]]
    at_edge = np.zeros(count, dtype=bool)
    for axis in np.flatnonzero(spanned):
        at_edge[member[(places[axis] == 0) | (places[axis] == values.shape[axis] - 1)]] = True
    centres, tops, few = centres[~at_edge], tops[~at_edge], np.bincount(member, minlength=count)[~at_edge]

    # A region of a few samples has no rim to speak of: there, take the summit of a fitted quadratic.
    summits, heights = _summits(values, tops, np.flatnonzero(spanned))
    few = few < 4 ** spanned.sum()
    centres[few] = summits[few]
    return centres, heights


def _summits(values: Floats, tops: Any, axes: Any) -> tuple[Floats, Floats]:
    """One Newton step, by central differences, from each of the highest samples."""
    units = np.eye(3, dtype=int)[axes]

    def at(offset: Any) -> Floats:
        return values[tuple((tops + offset).T)]

    slope = np.stack([(at(u) - at(-u)) / 2 for u in units], axis=-1)
    bend = np.empty((len(tops), len(axes), len(axes)))
    for i, u in enumerate(units):
        for j, v in enumerate(units):
            mixed = (at(u + v) - at(u - v) - at(v - u) + at(-u - v)) / 4 if i != j else 0
            bend[:, i, j] = at(u) - 2 * at(0) + at(-u) if i == j else mixed
    step = np.clip(-np.einsum("aij,aj->ai", np.linalg.pinv(bend), slope), -1, 1)
    return tops + step @ units, np.minimum(at(0) + (slope * step).sum(axis=1).clip(0) / 2, 1)


def nearest_sites(crystal: Crystal, points: Floats) -> tuple[Floats, Any]:
    """The distance from each point to the nearest site, and that site's label."""
    distances, nearest = np.full(len(points), np.inf), np.zeros(len(points), dtype=int)
    fractions = np.linalg.solve(crystal.cell, (points - crystal.origin).T).T
    for number, site in enumerate(crystal.sites):
        gaps = fractions - site
        lengths = np.linalg.norm((gaps - np.rint(gaps)) @ crystal.cell.T, axis=1)
        nearest[lengths < distances] = number
        distances = np.minimum(distances, lengths)
    return distances, np.array(crystal.labels)[nearest]


def _labels(field: Field, positions: Floats, interface: float) -> tuple[Any, Any]:
    """Each atom's grain, by its side of the interface, and its nearest site there (on it: in either)."""
    offsets = positions[:, 0] - interface
    sides = (np.sign(offsets) * (np.abs(offsets) > _ON_THE_INTERFACE * wavelength(field))).astype(int)
    best, sites = np.full(len(positions), np.inf), np.full(len(positions), NO_SITE, dtype=object)
    for side, crystal in zip((-1, 1), crystals(field), strict=True):
        if crystal:
            distances, labels = nearest_sites(crystal, positions)
            better = (sides != -side) & (distances < best - 1e-3)
            best[better], sites[better] = distances[better], labels[better]
    return np.array(GRAINS)[sides + 1], sites.astype(str)
