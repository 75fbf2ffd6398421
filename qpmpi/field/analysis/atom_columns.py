"""A tilt boundary as rows of atoms along z, and the words that their spacings spell."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qpmpi.arrays import Floats, Integers
from qpmpi.field.analysis.atoms import Atoms, find_atoms
from qpmpi.field.analysis.field import Field, crystals, solid_crystals
from qpmpi.field.analysis.periods import periods_of
from qpmpi.field.analysis.window import wavelength
from qpmpi.tilings.substitution import Word, spacing_word

# In wavelengths.
SAME_PLACE = 0.2
ROW_LENGTH = 1500.0
_LONGEST_PERIOD = 8.0


@dataclass(frozen=True, eq=False)
class AtomRow(Word):
    """The atoms of one kind of site above a threshold, in one layer along y, or in all if that is None."""

    site: str
    layer: int | None
    threshold: float
    positions: list[float]  # along z


def tilt_period(field: Field) -> float | None:
    """The period along y, in a, if two crystals differ by a turn about y alone and repeat along it."""
    if not (grains := solid_crystals(field)) or np.allclose(grains[0].cell, grains[1].cell):
        return None
    left, right = grains
    if not np.allclose(left.cell[1], right.cell[1]) or not len(periods := periods_of(field)):
        return None
    steps = np.stack(np.meshgrid(*[np.arange(-4, 5)] * len(periods)), axis=-1).reshape(-1, len(periods))
    y, z = (steps @ periods).T
    period = float(y[(y > 1e-6) & (np.abs(z) < 1e-6)].min(initial=np.inf))
    return period if period <= _LONGEST_PERIOD * wavelength(field) else None


def one_period(field: Field, period: float, low: Any, high: Any, threshold: float, interface: float) -> Atoms:
    """The atoms with (x, z) from ``low`` to ``high``, in a period along y with no layer on its faces."""
    lattices = [crystal for crystal in crystals(field) if crystal]
    steps = np.stack(np.meshgrid(*[np.arange(-3, 4)] * 3), axis=-1).reshape(-1, 3)
    heights = np.concatenate([(c.positions[:, 1, None] + steps @ c.cell[1]).ravel() for c in lattices])
    heights = np.sort((heights + 1e-6) % period)
    gaps = np.diff(heights, prepend=heights[-1] - period)
    widest = gaps.round(4).argmax()
    start = heights[widest] - gaps[widest] / 2
    box = (low[0], start, low[1]), (high[0], start + period, high[1])
    return find_atoms(field, *box, threshold=threshold, interface=interface)


def layers_of(field: Field, atoms: Atoms) -> Integers:
    """Each atom's layer along y, counted from 0."""
    order = np.argsort(atoms.positions[:, 1])
    y = atoms.positions[order, 1]
    return np.cumsum(np.diff(y, prepend=y[:1]) > SAME_PLACE * wavelength(field))[np.argsort(order)]


def spacing_sequences(field: Field, atoms: Atoms, threshold: float) -> list[AtomRow]:
    """For each kind of site: the word of all its layers projected on z (layer None), then of each layer.

    A cut-and-project row has three spacings, and two only at special widths of its window. So a row of three
    is followed by the row at the nearest higher threshold that leaves two, if there is one.
    """
    layers, tolerance, rows = layers_of(field, atoms), SAME_PLACE * wavelength(field), []
    for site in dict.fromkeys(label for crystal in crystals(field) if crystal for label in crystal.labels):
        of_site = atoms.sites == site
        present = np.unique(layers[of_site]).tolist()
        for layer in [None, *present] if len(present) > 1 else [None]:
            row = atoms.only(of_site if layer is None else of_site & (layers == layer))
            order = np.argsort(row.positions[:, 2])
            z, heights = row.positions[order, 2], row.heights[order]
            for level in dict.fromkeys([threshold, _two_spacings(z, heights, tolerance) or threshold]):
                kept = z[heights > level]
                if word := spacing_word(kept, tolerance):
                    places = kept[np.diff(kept, prepend=-np.inf) > tolerance].round(4).tolist()
                    rows.append(
                        AtomRow(**vars(word), site=site, layer=layer, threshold=level, positions=places)
                    )
    return rows


def _two_spacings(z: Floats, heights: Floats, tolerance: float) -> float | None:
    """The lowest threshold, among the weaker half of the atoms, at which a row of more spacings has two."""
    ranked = np.sort(heights)
    for dropped, level in enumerate([0, *(ranked[1:] + ranked[:-1])[: len(z) // 2] / 2]):
        gaps = np.sort(np.diff(z[heights > level]))
        if np.count_nonzero(np.diff(gaps[gaps > tolerance]) > tolerance) < 2:
            return float(level) if dropped else None
    return None
