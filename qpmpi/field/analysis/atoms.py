"""Atoms: the connected regions in which the density is above min + threshold (max - min).

Where the crystals' atoms are dips of the density, the same holds for its negative. In a honeycomb those
regions run into each other, so its atoms are the maxima above that level.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qpmpi.arrays import Flags, Floats
from qpmpi.case.numbers import number
from qpmpi.crystallography.crystal import Crystal
from qpmpi.crystallography.integer import reduced
from qpmpi.errors import InputError
from qpmpi.field.analysis.field import Field, crystals, stored
from qpmpi.field.analysis.peaks import local_maxima, maxima, regions
from qpmpi.field.analysis.periods import uniform_direction
from qpmpi.field.analysis.window import wavelength

DEFAULT_THRESHOLD = 0.7
GRAINS = ("left", "interface", "right")
NO_SITE = "none"
MAX_SAMPLES = 1 << 26

_SAMPLES = {2: 14, 3: 9}  # A wavelength gets this many samples in a plane, and in a box.
_MARGIN = 0.8  # A region that reaches this many wavelengths out of the view is a wall or a rod.
_ON_THE_INTERFACE = 0.2  # An atom within this many wavelengths of the interface belongs to neither grain.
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
    return number("threshold", threshold, 0.05, 0.99)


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
    return SampledBox(field, low, high).atoms(threshold, interface)


class SampledBox:
    """The density in a box, sampled once, from which atoms can be taken at any number of thresholds.

    A two-dimensional field has one layer of atoms, which passes through the centre of the box.
    """

    def __init__(self, field: Field, low: Any, high: Any) -> None:
        self._field = field
        self._low, self._high = low, high = np.array(low, dtype=float), np.array(high, dtype=float)
        self._uniform = uniform_direction(field) if (high > low).all() else None
        if self._uniform is not None:
            low, high = _section(low, high, self._uniform)
        self._spanned = spanned = high > low
        wanted = wavelength(field) / _SAMPLES[int(spanned.sum())]
        cells = np.ceil((high - low) / wanted / 2) * 2
        self._steps = steps = np.where(spanned, (high - low) / np.maximum(cells, 1), wanted)
        margins = np.where(spanned, np.ceil(_MARGIN * wavelength(field) / steps), 0).astype(int)
        shape = cells + 1 + 2 * margins
        if shape.prod() > MAX_SAMPLES:
            sides = " x ".join(f"{side:.4g}" for side in (high - low)[spanned])
            raise InputError(
                f"a view of {sides} a needs {shape.prod():.3g} samples, and the limit is {MAX_SAMPLES:.3g}",
                "choose a smaller size",
            )
        self._start, self._sign = low - margins * steps, atom_sign(field)
        values = field.grid(
            *(s + h * np.arange(n) for s, h, n in zip(self._start, steps, shape, strict=True))
        )
        values *= self._sign
        inner = tuple(slice(margin, int(n) - margin) for margin, n in zip(margins, shape, strict=True))
        self._lowest, self._span = values[inner].min(), np.ptp(values[inner])
        values -= self._lowest
        values /= self._span if self._span > _UNIFORM else np.inf
        self._values = values
        tops = local_maxima(values, 0.5, spanned)
        self._top_values = values[tuple(tops[((tops >= margins) & (tops < shape - margins)).all(axis=1)].T)]

    def atoms(self, threshold: float, interface: float | None) -> Atoms:
        find = maxima if self._spanned.sum() == 2 and _has_ridges(self._field) else regions
        centres, heights = find(self._values, threshold, self._spanned)
        positions = self._start + centres * self._steps
        if self._uniform is not None:
            positions -= np.outer((positions - (self._low + self._high) / 2) @ self._uniform, self._uniform)
        inside = ((positions >= self._low - 1e-3) & (positions <= self._high + 1e-3)).all(axis=1)
        positions, heights = positions[inside], heights[inside]
        order = np.lexsort(positions.round(2).T[::-1])
        positions, heights = positions[order], heights[order]

        faint = np.count_nonzero(self._top_values <= threshold)
        grains, sites = _labels(self._field, positions, interface or 0.0)
        level = self._sign * float(self._lowest + threshold * self._span)
        return Atoms(positions, heights, grains, sites, level, int(faint))


def _section(low: Floats, high: Floats, uniform: Floats) -> tuple[Floats, Floats]:
    """The rectangle, along x and y or z, that meets every line along ``uniform`` that meets the box."""
    normal = int(np.abs(uniform).argmax())
    centre, half = (low + high) / 2, (high - low) / 2
    half = half + half[normal] * np.abs(uniform / uniform[normal])
    half[normal] = 0
    return centre - half, centre + half


def _has_ridges(field: Field) -> bool:
    """Whether a grain is a honeycomb, whose atoms are joined by ridges almost as high as they are."""
    return any(crystal and crystal.dimension == 2 and len(crystal.sites) > 1 for crystal in crystals(field))


def nearest_sites(crystal: Crystal, points: Floats) -> tuple[Floats, Any]:
    """The distance from each point to the nearest site, and that site's label."""
    distances, nearest = np.full(len(points), np.inf), np.zeros(len(points), dtype=int)
    # Rounding finds the nearest image only in a cell that is not too oblique.
    edges = crystal.cell[:, : crystal.dimension]
    edges = reduced(edges)
    to_fractions = np.linalg.pinv(edges).T
    for row, site in enumerate(crystal.positions):
        gaps = (points - site) @ to_fractions
        lengths = np.linalg.norm((gaps - np.rint(gaps)) @ edges.T, axis=1)
        nearest[lengths < distances] = row
        distances = np.minimum(distances, lengths)
    return distances, np.array(crystal.labels)[nearest]


def _labels(field: Field, positions: Floats, interface: float) -> tuple[Any, Any]:
    """Each atom's grain, by its side of the interface, and its nearest site there (on it: in either)."""
    offsets = positions[:, 0] - interface
    sides = np.where(np.abs(offsets) > _ON_THE_INTERFACE * wavelength(field), np.sign(offsets), 0).astype(int)
    best, sites = np.full(len(positions), np.inf), np.full(len(positions), NO_SITE, dtype=object)
    has_liquid = not (stored(field).left.basis.size and stored(field).right.basis.size)
    for side, crystal in zip((-1, 1), crystals(field), strict=True):
        if crystal:
            distances, labels = nearest_sites(crystal, positions)
            # Atoms beyond the interface are still the crystal's if a liquid lies there.
            better = ((sides != -side) | has_liquid) & (distances < best - 1e-3)
            best[better], sites[better] = distances[better], labels[better]
    return np.array(GRAINS)[sides + 1], sites.astype(str)
