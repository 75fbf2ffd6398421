"""The energy of a boundary that has no period, or too long a one, from several open patches of two sizes."""

from collections.abc import Sequence

import numpy as np

from qpmpi.analysis.field import Field
from qpmpi.arrays import Floats
from qpmpi.atomistics.bicrystal import THRESHOLDS
from qpmpi.atomistics.engine import Outcome
from qpmpi.atomistics.metal import Metal
from qpmpi.atomistics.patch import Outline, Patch
from qpmpi.atomistics.tasks import ROUGH, Finding, Search, Task, cooling

# Lengths are in neighbour distances.
_RADII = {"disc": (5.0, 7.0), "strip": (9.0, 14.0)}  # the least, ...
_LARGEST = {"disc": 16.0, "strip": 60.0}  # ... the most, ...
_RADIUS_IN_WAVES = 1.0  # ... and between them so many waves of the moire pattern
_SHORTEST_STRIP = 3.0
_SPACING = 101.0  # between the centres of patches, along an irrational direction
_STATES = 3
_PATCHES, _TASKS_EACH = 5, 6
_HOT, _STEPS = 0.6, 500

Relaxed = tuple[Patch, Outcome]


class PatchSearch:
    """``period`` (2,), ``depth`` of the free atoms and the ``moire`` wavelength are in angstroms."""

    def __init__(
        self, metal: Metal, period: Floats | None, *, depth: float, moire: float, budget: int, seed: int
    ) -> None:
        self._metal, self._depth, self._budget, self._seed = metal, depth, budget, seed
        unit, shape = metal.distance, "disc" if period is None else "strip"
        self._period = (
            None if period is None else period * np.ceil(_SHORTEST_STRIP * unit / np.hypot(*period))
        )
        small, large = _RADII[shape]
        wanted = _RADIUS_IN_WAVES * moire / unit
        self._radii = np.array([small, large]) * unit * np.clip(wanted, large, _LARGEST[shape]) / large
        self._notes = ["the moire pattern is wider than the patches, so the error may be too small"] * bool(
            wanted > _LARGEST[shape]
        )

    def search(self, states: Sequence[Field]) -> Search[Finding]:
        count = int(np.clip((self._budget - 1) // _TASKS_EACH, 2, _PATCHES))
        (number, threshold), tried = yield from self._choose(
            states[:_STATES], self._budget - count * _TASKS_EACH
        )
        outlines = [self._outline(place, self._radii[(place + 1) % 2]) for place in range(count)]
        patches = [Patch.cut(each.source(states[number], self._metal), each, threshold) for each in outlines]
        relaxed = yield from self._minimise(patches)
        stages = [(yield from self._minimise([patch.unstrained() for patch, _ in relaxed]))]
        for _ in range(2):
            stages.append((yield from self._anneal(stages[-1], len(stages))))
        energies = np.array([[_energy(each) for each in stage] for stage in stages])
        for (patch, _), energy in zip(stages[-1], energies[-1], strict=True):
            origin = f"state {number + 1} at threshold {threshold:g}, annealed in a patch"
            tried.append({"origin": origin, "atoms": len(patch.positions), "joules_per_m2": float(energy)})
        weights = np.array([outline.radius for outline in outlines]) ** (2 if self._period is None else 1)
        weights /= weights.sum()
        mean, volume = weights @ energies[-1], weights @ [patch.excess_volume for patch, _ in stages[-1]]
        errors = {
            "patches": float(np.sqrt(weights @ (energies[-1] - mean) ** 2 / (count - 1))),
            "size": float(abs(energies[-1, ::2].mean() - energies[-1, 1::2].mean()) / 2),
            "annealing": float(abs(weights @ (energies[-2] - energies[-1]))),
        }
        patch, outcome = stages[-1][0]
        return Finding(
            "open patches", float(mean), errors, float(volume), patch.atoms, outcome, tried, self._notes
        )

    def _choose(self, states: Sequence[Field], budget: int) -> Search[tuple[tuple[int, float], list[dict]]]:
        """The state and the threshold that give the lowest small patch."""
        outline = self._outline(0, self._radii[0])
        sources = [outline.source(field, self._metal) for field in states]
        starts: dict[tuple[int, int], tuple[float, Patch]] = {}
        for threshold in THRESHOLDS:
            for number, source in enumerate(sources):
                patch = Patch.cut(source, outline, threshold)
                if len(starts) < max(1, budget):
                    starts.setdefault((number, len(patch.positions)), (threshold, patch))
        relaxed = yield from self._minimise([patch for _, patch in starts.values()])
        choices = [(number, threshold) for (number, _), (threshold, _) in starts.items()]
        tried = [
            {
                "origin": f"state {number + 1} at threshold {threshold:g}",
                "atoms": len(each[0].positions),
                "joules_per_m2": _energy(each),
            }
            for (number, threshold), each in zip(choices, relaxed, strict=True)
        ]
        return choices[int(np.argmin(list(map(_energy, relaxed))))], tried

    def _minimise(self, patches: list[Patch]) -> Search[list[Relaxed]]:
        outcomes = yield [Task(patch.atoms, ROUGH) for patch in patches]
        return [(patch.moved(done.positions), done) for patch, done in zip(patches, outcomes, strict=True)]

    def _anneal(self, relaxed: list[Relaxed], round_: int) -> Search[list[Relaxed]]:
        """A patch that ends with more energy in all than it began with stays as it was."""
        first = 1000 * self._seed + 100 * round_
        outcomes = yield [
            Task(patch.atoms, cooling(self._metal, hot=_HOT, steps=_STEPS, seed=first + place))
            for place, (patch, _) in enumerate(relaxed)
        ]
        pairs = zip(relaxed, outcomes, strict=True)
        annealed = yield from self._minimise([patch.moved(done.positions) for (patch, _), done in pairs])
        return [min(pair, key=lambda each: each[1].energy) for pair in zip(relaxed, annealed, strict=True)]

    def _outline(self, place: int, radius: float) -> Outline:
        centre = (place + 1) * _SPACING * self._metal.distance * np.array([np.cos(1), np.sin(1)])
        return Outline(centre, float(radius), self._depth, self._period)


def _energy(relaxed: Relaxed) -> float:
    patch, outcome = relaxed
    assert outcome.energies is not None
    return patch.energy(outcome.energies)
