"""The energy of a boundary that has no period, or too long a one, from several open patches.

One small patch tells which state of the field, and how crowded a choice of its peaks, suits the potential.
Patches of two sizes are then cut so at distant places, and annealed.
"""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.atoms.engine import Outcome
from qpmpi.atoms.metal import Metal
from qpmpi.atoms.patch import Outline, Patch
from qpmpi.atoms.tasks import ROUGH, Finding, Task, within_range
from qpmpi.field.analysis.field import Field
from qpmpi.runner.tasks import Strategy

# Lengths are in neighbour distances.
_RADII = {"disc": (5.0, 7.0), "strip": (9.0, 14.0)}  # the least, ...
_MOST_GROWTH = 2.3  # ... and they grow to hold a wave of the moire pattern, as far as the minimisations allow
_DEEPEST = 0.7  # in radii
_DEEPER = 1.2  # the large patches are so much deeper too
_SHORTEST_STRIP = 3.0
_SPACING = 101.0  # between the centres of patches, along an irrational direction
_ROOMS = (0.82, 0.72, 0.87)  # more than in a period, since the shell keeps a patch from swelling
_TRIALS_SHARE = 0.25  # of the minimisations
_THOROUGH = 20  # minimisations, from which there are two sizes and two anneals
_HEATS, _STEPS = (0.65, 0.55), (400, 600)
# As shares of the energy: the scatter of small patches, where there are too few to measure it; and, over the
# root of the minimisations, their mean excess over the best structure in a periodic cell.
_SCATTER, _UNSEARCHED = 0.02, 0.08
_STRAIN_SHARE = 0.5  # of the energy, in the strain of the moire pattern


class Relaxed(NamedTuple):
    patch: Patch
    outcome: Outcome

    @property
    def energy(self) -> float:
        return np.inf if self.outcome.energies is None else self.patch.energy(self.outcome.energies)


class PatchSearch:
    """``period`` (2,), ``depth`` of the free atoms and the ``moire`` wavelength are in angstroms."""

    def __init__(
        self, metal: Metal, period: Floats | None, *, depth: float, moire: float, budget: int, seed: int
    ) -> None:
        self._metal, self._budget, self._seed = metal, budget, seed
        unit, shape = metal.distance, "disc" if period is None else "strip"
        self._period = (
            None if period is None else period * np.ceil(_SHORTEST_STRIP * unit / np.hypot(*period))
        )
        self._thorough = budget >= _THOROUGH
        radii = np.array(_RADII[shape]) * unit
        most = np.clip(budget / _THOROUGH, 1, _MOST_GROWTH)
        self._radii = radii * np.clip(moire / radii[1], 1, most)
        self._depth = min(depth, _DEEPEST * self._radii[0])
        # Both are shares of the energy. The strain's own falls as exp(-4 pi x / moire).
        self._scatter = _SCATTER * np.clip(moire / self._radii[0], 1, 10)
        self._cut_strain = _STRAIN_SHARE * np.exp(-4 * np.pi * self._depth / moire)
        self._notes = [
            "the moire pattern is wider than the patches; more minimisations allow larger ones"
        ] * bool(moire > 2 * self._radii[int(self._thorough)])
        self._tried: list[dict[str, Any]] = []

    def search(self, states: Sequence[Field]) -> Strategy[Finding]:
        field, room, first, spent = yield from self._choose(states)
        heats = _HEATS[: 1 + self._thorough]
        count = (self._budget - spent + 1) // (1 + 2 * len(heats))
        outlines = [self._outline(place) for place in range(1, count)]
        patches = [Patch.cut(each.source(field, self._metal), each, room) for each in outlines]
        relaxed = _usable([first, *(yield from self._minimise(patches))])
        for number, heat in enumerate(heats):
            relaxed = _usable((yield from self._anneal(relaxed, heat, 1000 * (10 * self._seed + number))))
        for each in relaxed:
            self._record(f"a patch of radius {each.patch.outline.radius:.0f} A, annealed", each)
        return self._finding(relaxed)

    def _choose(self, states: Sequence[Field]) -> Strategy[tuple[Field, float, Relaxed, int]]:
        """The state and the room that give the lowest small patch, that patch, and how many were tried."""
        outline, count = self._outline(0), max(2, round(_TRIALS_SHARE * self._budget))
        sources = [outline.source(field, self._metal) for field in states[: count // 2]]
        choices = list(itertools.product(_ROOMS, range(len(sources))))[:count]
        relaxed = yield from self._minimise([Patch.cut(sources[n], outline, room) for room, n in choices])
        for (room, number), each in zip(choices, relaxed, strict=True):
            if each.energy < np.inf:
                self._record(f"state {number + 1} with room {room:g}", each)
        lowest = int(np.argmin([each.energy for each in relaxed]))
        room, number = choices[lowest]
        return states[number], room, relaxed[lowest], len(relaxed)

    def _minimise(self, patches: list[Patch]) -> Strategy[list[Relaxed]]:
        outcomes = (yield [Task(patch.atoms, 2 * ROUGH) for patch in patches]) if patches else []
        return [
            Relaxed(each.moved(done.positions), done) for each, done in zip(patches, outcomes, strict=True)
        ]

    def _anneal(self, relaxed: list[Relaxed], heat: float, seed: int) -> Strategy[list[Relaxed]]:
        patches, steps = [each.patch.unstrained() for each in relaxed], _STEPS[self._thorough]
        outcomes = yield [
            Task(patch.atoms, self._metal.cooling(hot=heat, steps=steps, seed=seed + place))
            for place, patch in enumerate(patches)
        ]
        pairs = zip(patches, outcomes, strict=True)
        return (yield from self._minimise([patch.moved(done.positions) for patch, done in pairs]))

    def _finding(self, relaxed: list[Relaxed]) -> Finding:
        energies, count = np.array([each.energy for each in relaxed]), len(relaxed)
        radii = np.array([each.patch.outline.radius for each in relaxed])
        weights = radii ** (2 if self._period is None else 1)
        weights /= weights.sum()
        mean, volume = float(weights @ energies), weights @ [each.patch.excess_volume for each in relaxed]
        # The usual scatter counts as one more patch, so that two that agree by chance claim no precision.
        variance = (count * weights @ (energies - mean) ** 2 + (self._scatter * mean) ** 2) / count
        errors = {
            "patches": float(np.sqrt(variance / count)),
            "size": float(abs(mean - energies[radii == radii.max()].mean())),
            "depth": float(self._cut_strain * abs(mean)),
            "search": _UNSEARCHED * abs(mean) / float(np.sqrt(self._budget)),
        }
        patch, outcome = relaxed[radii.argmax()]
        return Finding(
            "open patches", mean, errors, float(volume), patch.atoms, outcome, self._tried, self._notes
        )

    def _record(self, origin: str, each: Relaxed) -> None:
        self._tried.append(
            {"origin": origin, "atoms": len(each.patch.positions), "joules_per_m2": each.energy}
        )

    def _outline(self, place: int) -> Outline:
        centre = (place + 1) * _SPACING * self._metal.distance * np.array([np.cos(1), np.sin(1)])
        large = self._thorough and place % 2
        return Outline(centre, float(self._radii[int(large)]), self._depth * _DEEPER**large, self._period)


def _usable(relaxed: list[Relaxed]) -> list[Relaxed]:
    return within_range(relaxed, lambda each: each.energy)
