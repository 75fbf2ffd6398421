"""How two unlike lattices fail to fit at the interface x = 0: their misfit, and the lines of their O-lattice.

A strong wave g of the left lattice that nearly agrees with a wave g' of the right one beats against it. Each
period of the beat holds one misfit dislocation, so that family of lines has the spacing

    2 pi / |g' - g|,    with both waves projected on the plane

A lattice is given by the columns of a primitive cell, in units of about the distance between neighbours.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.crystallography.approximants import periods
from qpmpi.crystallography.lattice import lattice_vectors

_STRONG = (1.0, 1.45)  # the lengths of the strong waves of BCC, FCC and HCP, over 2 pi
_DENSE_PLANE = 4.0  # the largest area of its net
#: Waves that differ by a larger share leave dislocations so close that their cores overlap.
WIDEST_BEAT = 0.35
_PARALLEL = 0.25  # the share by which the waves of two lattices with an orientation relationship differ
_STEEP = 0.5  # a wave with a smaller share of its length in the plane makes steps, and no misfit
_SHELL = 1.2  # waves that are within this factor of each other in length make dislocations alike
_ALIKE = 1.1  # the largest ratio of the two stretches between nets that are alike


@dataclass(frozen=True, eq=False)
class Beats:
    waves: Floats  # (beat, grain, 3): the shortest in the plane come first

    @classmethod
    def between(cls, left: Floats, right: Floats) -> "Beats":
        """Two dense planes need agree only in the plane. Otherwise the whole lattices must be parallel."""
        ours, theirs = _strong_waves(left), _strong_waves(right)
        are_dense = _is_dense(left) and _is_dense(right)
        seen = slice(1, 3) if are_dense else slice(3)
        gaps = np.linalg.norm((ours[:, None] - theirs)[..., seen], axis=2)
        if not are_dense:
            shares = gaps / np.linalg.norm(ours, axis=1).mean()
            if min(shares.min(axis=0).max(), shares.min(axis=1).max()) > _PARALLEL:
                return cls(np.zeros((0, 2, 3)))
        pairs = np.stack([ours, theirs[gaps.round(9).argmin(axis=1)]], axis=1)
        lengths = np.linalg.norm(pairs[..., 1:], axis=2).mean(axis=1)
        beats = np.linalg.norm(cls(pairs).vectors(), axis=1)
        kept = (lengths > _STEEP * np.linalg.norm(pairs, axis=2).mean(axis=1)) & (beats > 1e-7)
        kept &= (beats < WIDEST_BEAT * lengths) & (pairs[:, 0] @ [0, 1, np.pi / 1e3] > 0)
        pairs = pairs[kept][np.argsort(lengths[kept].round(7), kind="stable")]
        distinct = np.unique(pairs[:, 0, 1:].round(6) + 0.0, axis=0, return_index=True)[1]
        return cls(pairs[np.sort(distinct)])

    def vectors(self, maps: Floats | None = None) -> Floats:
        """(beat, 2): in the plane, after the grains are deformed by the ``maps`` if there are any."""
        waves = self.waves if maps is None else np.einsum("bgi,gij->bgj", self.waves, np.linalg.inv(maps))
        return np.asarray((waves[:, 1] - waves[:, 0])[:, 1:])

    def change(self, maps: Floats) -> float:
        """The largest share by which such a deformation changes a beat."""
        own = self.vectors()
        return float(
            (np.linalg.norm(self.vectors(maps) - own, axis=1) / np.linalg.norm(own, axis=1)).max(initial=0)
        )

    def spacings(self) -> list[float]:
        """Of the families of dislocations that the longest waves make, the widest first. There are 0 to 3."""
        lengths = np.linalg.norm(self.waves[..., 1:], axis=2).mean(axis=1)
        count = min(3, max(2, np.count_nonzero(lengths < _SHELL * lengths.min(initial=np.inf))))
        return sorted((2 * np.pi / np.linalg.norm(self.vectors()[:count], axis=1)).tolist(), reverse=True)


def principal_misfits(left: Floats, right: Floats) -> list[float] | None:
    """The principal values of right / left - 1 in the plane, the lower first, if the nets are alike."""
    if (scale := _scale_between(left, right)) is not None:
        return [round(scale - 1, 12) + 0.0] * 2
    ours, theirs = periods(left, left), periods(right, right)
    if len(ours) < 2 or len(theirs) < 2:
        return None
    changes = np.array(list(itertools.product((-1, 0, 1), repeat=4))).reshape(-1, 2, 2)
    changes = changes[np.abs(np.linalg.det(changes)).round() == 1]
    stretches = np.linalg.svd(np.linalg.inv(ours) @ changes @ theirs, compute_uv=False)
    largest, least = stretches[(stretches[:, 0] / stretches[:, 1]).argmin()]
    if largest > _ALIKE * least or max(largest, 1 / least) > 1 + 1.5 * WIDEST_BEAT:
        return None
    return [round(float(stretch - 1), 12) + 0.0 for stretch in (least, largest)]


def _scale_between(left: Floats, right: Floats) -> float | None:
    """The factor that makes one lattice of the other, as it does for cube on cube on any plane."""
    scale = float(np.cbrt(abs(np.linalg.det(right) / np.linalg.det(left))))
    indices = np.linalg.solve(scale * left, right)
    return scale if np.allclose(indices, np.rint(indices), atol=1e-7) else None


def _is_dense(lattice: Floats) -> bool:
    net = periods(lattice, lattice)
    return len(net) == 2 and bool(np.linalg.det(net) <= _DENSE_PLANE)


def _strong_waves(lattice: Floats) -> Floats:
    """(wave, 3), with both signs. Each lattice is measured by its own shortest translation."""
    unit = np.linalg.norm(lattice, axis=0).min()
    waves = lattice_vectors(np.linalg.inv(lattice).T, _STRONG[1] / unit)
    return np.asarray(2 * np.pi * waves[np.linalg.norm(waves, axis=1) > _STRONG[0] / unit])
