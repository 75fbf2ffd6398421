"""Numbers that describe a boundary as the energy sees it, and so carry its symmetries and its cusps.

Each is a sum over whole stars of lattice vectors, in both grains alike, of a function of lengths and of
components along the normal. No symmetry of either grain can change it, nor their exchange, nor inversion.

- *Planes*: how near each grain's surface is to a dense plane, and how many bonds it cuts.
- *Waves*: how well the two grains' lattice planes meet in the boundary, and at what slant.
- *Rows*: which translations the grains nearly share, within the boundary, anywhere, or as mirror images.
- *Low angle*: the kind of a small rotation, on which the dislocations depend.

The functions come to a point where the match is exact, so the cusps lie where the lattices put them.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.crystallography.mapped_phase import MappedPhase
from qpmpi.native.library import address, kernels

# In the phase's units, in which the primitive cell has the volume 1, and a wave vector lacks its 2 pi.
_PLANE_WIDTHS, _MATCH_WIDTHS, _BOND_WIDTHS = (0.25, 0.6, 1.1), (0.15, 0.35, 0.7), (0.1, 0.3)
_STRONG_WAVES, _WAVES, _SHORT_ROWS, _BONDS, _ROWS = 1.97, 2.8, 1.6, 1.97, 2.8
_METRICS = {"in the plane": (1.0, 1.0), "shared": (1.0, 0.0), "mirrored": (0.0, 1.0)}
_LOW_ANGLE = 0.5  # Within this many radians, the least rotation of either system is unique.
_ON_CUSP = 1e-7


@dataclass(frozen=True, eq=False)
class _Match:
    """A call of the kernel, which adds to the features from ``column`` on."""

    left: Floats  # one of each pair of opposite vectors
    right: Floats
    metric: tuple[float, float]
    shapes: int
    widths: Floats
    column: int


class Descriptor:
    """``groups`` names the group of each feature. The regression gives each group one weight."""

    def __init__(self, phase: MappedPhase) -> None:
        self.groups: list[str] = []
        self._matches: list[_Match] = []
        waves, rows = phase.stars(phase.reciprocal, _WAVES), phase.stars(phase.primitive, _ROWS)
        strong = sum(_length(star) <= _STRONG_WAVES for star in waves)
        for i in range(strong):
            self._add([f"plane {i}"], [(waves[i], np.zeros((1, 3)))], widths=_PLANE_WIDTHS)
        for i, j in itertools.combinations_with_replacement(range(strong), 2):
            names = [f"waves {i} {j}", f"slant {i} {j}", f"slant {i} {j}"]
            if i == j:
                names += [f"steep {i} {j}"] * 2
            self._add(names, [(waves[i], waves[j])])
        self._add(["weak waves"], [(star, star) for star in waves[strong:]])
        self._add(["weak waves"], [(np.concatenate(waves[:strong]), np.concatenate(waves[strong:]))])
        for name, metric in _METRICS.items():
            for star in (star for star in rows if _length(star) <= _SHORT_ROWS):
                self._add([f"short rows {name}"], [(star, star)], metric)
            self._add(
                [f"rows {name}"], [(star, star) for star in rows if _length(star) > _SHORT_ROWS], metric
            )
        self._summed = len(self.groups)
        self._bonds = [_half(star) for star in rows if _length(star) <= _BONDS]
        self.groups += ["bonds cut", *["bonds in the plane"] * len(_BOND_WIDTHS)] * len(self._bonds)
        self.groups += ["low angle"] * 3

    def __call__(self, frames: Floats, turns: Floats, *, slopes: bool = False) -> Floats:
        """(boundary, order, feature), from the frames and their disorientation vectors.

        Order 0 holds the values. With ``slopes``, 1 and 2 are derivatives as the normal turns to y and z.
        """
        frames, orders = np.ascontiguousarray(frames, dtype=float), 3 if slopes else 1
        features = np.zeros((len(frames), orders, len(self.groups)))
        for match in self._matches:
            kernels().match_sums(
                *(len(frames), address(frames)),
                *(len(match.left), address(match.left), len(match.right), address(match.right)),
                *(*match.metric, _length(match.left) + _length(match.right), match.shapes),
                *(len(match.widths), address(match.widths)),
                *(orders, len(self.groups), address(features) + features.itemsize * match.column),
            )
        others = [*(each for star in self._bonds for each in _bond_sums(frames, star)), *_low_angle(turns)]
        features[:, :, self._summed :] = np.stack(others, axis=2)[:, :orders]
        return features

    def _add(
        self,
        shapes: list[str],
        pairs: list[tuple[Floats, Floats]],
        metric: tuple[float, float] = (0.0, 0.0),
        widths: tuple[float, ...] = _MATCH_WIDTHS,
    ) -> None:
        """Features for each shape and width, summed over these pairs of stars and over their exchange."""
        for one, other in pairs:
            for left, right in [(one, other), (other, one)][: 1 if one is other else 2]:
                # Reversing both vectors changes nothing, so half of one star is enough.
                halves = (_half(left), right) if left.any() else (left, _half(right))
                left, right = map(np.ascontiguousarray, halves)
                self._matches.append(
                    _Match(left, right, metric, len(shapes), np.array(widths), len(self.groups))
                )
        self.groups += [name for name in shapes for _ in widths]


def _length(star: Floats) -> float:
    return float(np.linalg.norm(star[0]))


def _half(star: Floats) -> Floats:
    return star[star @ (np.pi, np.sqrt(2), 0.5772) > 0]


def _bond_sums(frames: Floats, bonds: Floats) -> list[Floats]:
    """Each (boundary, order): the height that the bonds span, and how many lie nearly in the plane."""
    parts = (
        (frames.reshape(-1, 3) @ bonds.T)
        .reshape(len(frames), 2, 3, -1)
        .swapaxes(1, 2)
        .reshape(len(frames), 3, -1)
    )
    heights = np.abs(parts[:, :1])
    slopes = np.where(heights > _ON_CUSP, np.sign(parts[:, :1]), 0) * parts[:, 1:]
    terms = [(heights, slopes)]
    for width in _BOND_WIDTHS:
        rest = (1 - heights / width).clip(0)
        terms.append((rest**2, -2 / width * rest * slopes))
    return [np.concatenate(term, axis=1).sum(axis=2) for term in terms]


def _low_angle(turns: Floats) -> list[Floats]:
    """Each (boundary, order): two windows, and the first of them times the share of twist."""
    angles = np.linalg.norm(turns, axis=1, keepdims=True)
    window, axes = (1 - angles / _LOW_ANGLE).clip(0) ** 2, turns / np.maximum(angles, 1e-300)
    return [window * (1, 0, 0), window**2 * (1, 0, 0), window * axes[:, :1] * axes * (1, 2, 2)]
