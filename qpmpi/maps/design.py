"""Which boundaries to compute next: those that lower the map's variance most for their cost.

The variance is averaged over *targets*, which are general boundaries, low-angle ones, periodic ones, where
the cusps are, and the flanks of the main cusps. It does not depend on the energies, so many samples can be
chosen at once.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.spatial.transform import Rotation

from qpmpi.arrays import Floats, Integers
from qpmpi.crystallography.five_parameters import disorientation_vectors
from qpmpi.crystallography.lattice import lattice_vectors
from qpmpi.crystallography.mapped_phase import MappedPhase
from qpmpi.crystallography.miller import whole_multiple
from qpmpi.crystallography.periodic_boundaries import PeriodicBoundaries, periodic_boundaries, symmetry_orders
from qpmpi.crystallography.rotations import about
from qpmpi.maps.function import prior_covariance
from qpmpi.maps.map_file import MapRecord
from qpmpi.maps.samples import Sample, frames_of

# In the phase's units, in which the primitive cell has the volume 1.
_LARGEST_AREA, _LARGEST_TWIST, _LONGEST = 50.0, 120.0, 24.0
_PERIODIC, _GENERAL = 5000, 1500  # There are this many candidates of each kind.
_PERIODIC_TARGETS, _GENERAL_TARGETS, _LOW_TARGETS, _VICINAL_TARGETS = 1500, 600, 200, 400
_SHARES = (0.52, 0.3, 0.1, 0.08)  # Each kind of target has this share of the weight.
_CUSPS, _VICINAL_ANGLE = 12, 3.0  # Vicinal targets lie this many degrees from this many smallest periods.
_LOW_ANGLES = (5.0, 20.0)  # degrees
_DENSE_PLANES, _TWIST_DISCOUNT = 1.65, 4.0
_SMALL_RANK = 100  # Periodic boundaries count alike up to this rank, and then each doubling of it does.
_CHEAP_AREA = 40.0  # A period of this area doubles the cost of a sample.
_DEAR_ANGLE = 8.0  # At this many degrees, the strain's depth doubles the cost of a sample.
_LEAST_ANGLE = 20.0  # Below this many degrees a general boundary is dear, and periodic ones stand in.
# The usual shares of general boundaries. A metal's costs ten periodic ones, and the field's about one.
_SHARE_IN_A_METAL, _SHARE_IN_A_FIELD = 1 / 8, 1 / 3


def next_samples(record: MapRecord, count: int, seed: int, share: float | None = None) -> list[Sample]:
    """``count`` boundaries that are not yet among the map's, those that failed included.

    They are general ones for as long as the map has less than that ``share`` of those.
    """
    phase, known = record.phase.phase(), record.samples
    pool = _Candidates(phase, seed, _GENERAL + len(known) + count)
    used, size = [sample for sample in known if not sample.failure], len(pool.frames)
    between, noise = prior_covariance(record, np.concatenate([pool.frames, frames_of(used, phase)]))
    posterior = _Posterior(between, noise, pool, np.arange(size, size + len(used)), count)
    taken = {sample.boundary for sample in known}
    free, general = pool.is_free.copy(), sum(sample.is_general for sample in used)
    if share is None:
        share = _SHARE_IN_A_METAL if record.material else _SHARE_IN_A_FIELD
    chosen: list[Sample] = []
    while len(chosen) < count:
        wants_general = general + 1 <= share * (len(used) + len(chosen) + 1) + 1e-9
        kind = free & (pool.is_general == wants_general)
        best = int(np.where(kind if kind.any() else free, posterior.gains() / pool.costs, -np.inf).argmax())
        free[best] = False
        if (sample := pool.sample(best)).boundary not in taken:
            chosen.append(sample)
            posterior.add(best)
            general += sample.is_general
    return chosen


class _Candidates:
    """Periodic boundaries, of which the larger are thinned, then general ones, and then mere targets."""

    def __init__(self, phase: MappedPhase, seed: int, general: int) -> None:
        self._phase, random = phase, np.random.default_rng(seed)
        found = periodic_boundaries(phase, _LARGEST_AREA, _LONGEST, _LARGEST_TWIST)
        weights = _importance(found, phase)
        order = np.argsort(-np.round(weights / random.uniform(size=len(weights)), 12), kind="stable")
        kept, targets = order[:_PERIODIC], order[:_PERIODIC_TARGETS]
        # A boundary that was drawn against the odds stands for those that were not.
        drawn = np.maximum(weights[targets], weights[order[len(targets) :]].sum() / len(targets))
        turns = Rotation.from_quat(random.normal(size=(4 * general, 4))).as_matrix().reshape(-1, 2, 3, 3)
        turns = turns[_angles(turns, phase) > _LEAST_ANGLE][:general]
        low, vicinal = _low_angle(turns[:_LOW_TARGETS]), _vicinal(found.frames[:_CUSPS], turns[:, 0, 0])
        self.frames = np.concatenate([found.frames[kept], turns, low, vicinal])
        places, size = np.arange(len(self.frames)), len(kept) + len(turns)
        self.is_general, self.is_free = places >= len(kept), places < size
        self.costs = np.ones(len(places))
        self.costs[: len(kept)] += found.areas[kept] / _CHEAP_AREA
        self.costs *= 1 + (_DEAR_ANGLE / _angles(self.frames, phase)) ** 2
        parts = [
            places[: len(targets)],
            places[len(kept) :][:_GENERAL_TARGETS],
            *np.split(places[size:], [len(low)]),
        ]
        shares = [drawn, *(np.ones(len(part)) for part in parts[1:])]
        self.targets = np.concatenate(parts)
        self.weights = np.concatenate(
            [total * each / each.sum() for total, each in zip(_SHARES, shares, strict=True)]
        )

    def sample(self, place: int) -> Sample:
        cell = self._phase.cell
        names: list[Any] = []
        for normal, along, _ in self.frames[place]:
            for indices in (cell.T @ normal, np.linalg.solve(cell, along)):
                whole = None if self.is_general[place] else whole_multiple(indices)
                names.append(tuple(whole or np.round(indices / np.abs(indices).max(), 9).tolist()))
        return Sample(left_plane=names[0], left_y=names[1], right_plane=names[2], right_y=names[3])


def _low_angle(frames: Floats) -> Floats:
    """From general ones, whose right grain's normal serves as a random axis."""
    turns = about(frames[:, 1, 0], np.linspace(*_LOW_ANGLES, len(frames)))
    return np.stack([frames[:, 0], turns @ frames[:, 0]], axis=1)


def _vicinal(frames: Floats, axes: Floats) -> Floats:
    """On the flanks of these cusps: half of them differ in the plane alone, and half in one grain."""
    frames = np.resize(frames, (min(_VICINAL_TARGETS, len(axes)), 2, 3, 3))
    turned = about(axes[: len(frames)], _VICINAL_ANGLE)[:, None] @ frames
    turned[len(frames) // 2 :, 0] = frames[len(frames) // 2 :, 0]
    return np.asarray(turned)


def _importance(found: PeriodicBoundaries, phase: MappedPhase) -> Floats:
    """Symmetry puts extremes and cusps at the symmetric boundaries, and most of all at the small ones.

    The period of a twist between dense planes grows fast as its angle falls, and is counted as smaller.
    """
    frames, dense = found.frames, lattice_vectors(phase.reciprocal, _DENSE_PLANES)
    dense /= np.linalg.norm(dense, axis=1, keepdims=True)
    is_twist = ((frames[:, :, 0] @ dense.T).max(axis=2) > 1 - 1e-9).all(axis=1)
    ranks = np.searchsorted(found.areas, found.areas / np.where(is_twist, _TWIST_DISCOUNT, 1) + 1e-6)
    return np.asarray(symmetry_orders(frames, phase) ** 2 / (_SMALL_RANK + ranks))


def _angles(frames: Floats, phase: MappedPhase) -> Floats:
    return np.asarray(np.degrees(np.linalg.norm(disorientation_vectors(frames, phase.group), axis=1)))


class _Posterior:
    """The posterior covariance, as the prior less F^T F. Each new sample adds a row to F."""

    def __init__(
        self,
        between: Callable[[Any, Any], Floats],
        noise: float,
        pool: _Candidates,
        known: Integers,
        count: int,
    ) -> None:
        self._between, self._all = between, np.arange(len(pool.frames))
        self._targets, self._roots = pool.targets, np.sqrt(pool.weights)
        prior, self._noise = between([0], [0]).item(), noise  # The prior is the same everywhere.
        self._factor, self._rows = np.zeros((len(known) + count, len(self._all))), len(known)
        if len(known):
            lower = cholesky(between(known, known) + self._noise * np.eye(len(known)), lower=True)
            self._factor[: self._rows] = solve_triangular(lower, between(known, self._all), lower=True)
        factor = self._factor[: self._rows]
        self._first = self._rows  # The next matrix already allows for this many rows.
        self._shared = self._roots[:, None] * (
            between(self._targets, self._all) - factor[:, self._targets].T @ factor
        )
        self._squares, self._variances = (self._shared**2).sum(axis=0), prior - (factor**2).sum(axis=0)

    def gains(self) -> Floats:
        """By how much each candidate would lower the targets' mean variance."""
        return np.asarray(self._squares / (self._variances + self._noise))

    def add(self, place: int) -> None:
        factor, new = self._factor[: self._rows], self._factor[self._first : self._rows]
        row = self._between([place], self._all)[0] - factor[:, place] @ factor
        row /= np.sqrt(self._variances[place] + self._noise)
        at_targets = self._roots * row[self._targets]
        overlaps = at_targets @ self._shared - (new[:, self._targets] @ (self._roots * at_targets)) @ new
        self._squares += row * (row * (at_targets @ at_targets) - 2 * overlaps)
        self._variances -= row**2
        self._factor[self._rows] = row
        self._rows += 1
