"""The lowest structure of a periodic boundary.

The field's states are minimised in thin slabs, the best of them annealed, and the best of those varied by an
atom or a doubled cell. The winners are then measured in thick slabs.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from qpmpi.analysis.field import Field
from qpmpi.arrays import Floats
from qpmpi.atomistics.bicrystal import THRESHOLDS, Prism, SampledField
from qpmpi.atomistics.engine import Engine, Outcome
from qpmpi.atomistics.metal import Metal
from qpmpi.atomistics.slab import Faces, Slab
from qpmpi.atomistics.tasks import FINE, ROUGH, Finding, Search, Task, cooling
from qpmpi.atomistics.variations import doubled, with_interstitials, with_vacancies

# Lengths are in neighbour distances.
_BLOCK, _THICK_BLOCK = 2.0, 3.5
_THICK, _THICK_IN_PERIODS = (
    9.0,
    0.7,
)  # the free depth in the end; strain energy falls as exp(-4 pi x / period)
_STATES = 5
_STARTS_SHARE = 0.4  # of the minimisations
_ANNEALED = 3
_HOT, _STEPS = 0.6, 400
_SAME, _CLOSE = 1e-3, 0.01  # relative differences of energy


@dataclass(frozen=True, eq=False)
class Candidate:
    origin: str
    slab: Slab
    energy: float  # in J/m^2


class PeriodicSearch:
    """``periods`` (2, 2) and ``depth``, to which atoms are free during the search, are in angstroms."""

    def __init__(
        self, metal: Metal, engine: Engine, periods: Floats, *, depth: float, budget: int, seed: int
    ):
        self._metal, self._depth, self._seed = metal, depth, seed
        self._prism, self._faces = Prism(np.zeros(2), periods, (True, True)), Faces(engine)
        self._left = budget
        self._found: list[Candidate] = []

    def search(self, states: Sequence[Field]) -> Search[Finding]:
        starts = islice(self._starts(states[:_STATES]), max(1, int(_STARTS_SHARE * self._left)))
        yield from self._minimise(list(starts))
        yield from self._anneal([(f"{each.origin}, annealed", each.slab) for each in self._best(_ANNEALED)])
        before = np.inf
        while (best := self._best(1)[0]).energy < before - _SAME * abs(best.energy):
            before = best.energy
            yield from self._anneal(list(self._variations(best)))
        return (yield from self._measure())

    def _starts(self, states: Sequence[Field]) -> Iterator[tuple[str, Slab]]:
        """Each number of atoms that a state gives, the likeliest thresholds first."""
        metal, seen = self._metal, set()
        sources = [SampledField(field, metal, self._prism, 0.8 * self._depth) for field in states]
        for threshold in THRESHOLDS:
            for number, source in enumerate(sources):
                slab = Slab.cut(source, threshold, free=self._depth, block=_BLOCK * metal.distance)
                if (kind := (number, len(slab.positions))) not in seen:
                    seen.add(kind)
                    yield f"state {number + 1} at threshold {threshold:g}", slab

    def _variations(self, best: Candidate) -> Iterator[tuple[str, Slab]]:
        ways: dict[str, Callable[[Slab], Slab | None]] = {
            "atoms removed": with_vacancies,
            "atoms added": with_interstitials,
            "cell doubled": doubled,
        }
        for name, vary in ways.items():
            if slab := vary(best.slab):
                yield f"{best.origin}, {name} and annealed", slab

    def _minimise(self, starts: list[tuple[str, Slab]]) -> Search[None]:
        outcomes = yield from self._do([Task(slab.atoms, ROUGH) for _, slab in starts])
        for (origin, slab), outcome in zip(starts, outcomes, strict=True):
            energy = self._faces.boundary_energy(slab, outcome.energy)
            self._found.append(Candidate(origin, slab.moved(outcome.positions), energy))

    def _anneal(self, starts: list[tuple[str, Slab]]) -> Search[None]:
        """As many as leave two minimisations for the end."""
        starts = starts[: max(0, self._left - 2) // 2]
        seeds = range(1000 * self._seed + len(self._found), 1 << 62)
        schedules = (cooling(self._metal, hot=_HOT, steps=_STEPS, seed=seed) for seed in seeds)
        outcomes = yield from self._do([Task(slab.atoms, next(schedules)) for _, slab in starts])
        pairs = zip(starts, outcomes, strict=True)
        yield from self._minimise([(origin, slab.moved(done.positions)) for (origin, slab), done in pairs])

    def _measure(self) -> Search[Finding]:
        """The error is what thickening changed, which is far more than further thickening would."""
        unit, best = self._metal.distance, self._best(2)
        close = [each for each in best if each.energy <= best[0].energy + _CLOSE * abs(best[0].energy)]
        close = close[: max(1, self._left)]
        slabs = []
        for each in close:
            period = np.linalg.norm(each.slab.prism.edges, axis=1).max()
            extra = max(_THICK * unit, _THICK_IN_PERIODS * period, 2 * self._depth) - self._depth
            slabs.append(each.slab.thickened(extra + (_THICK_BLOCK - _BLOCK) * unit, _THICK_BLOCK * unit))
        outcomes = yield from self._do([Task(slab.atoms, FINE) for slab in slabs])
        energies = [
            self._faces.boundary_energy(slab, done.energy) for slab, done in zip(slabs, outcomes, strict=True)
        ]
        chosen = int(np.argmin(energies))
        slab = slabs[chosen].moved(outcomes[chosen].positions)
        tried = [
            {"origin": each.origin, "atoms": len(each.slab.positions), "joules_per_m2": each.energy}
            for each in self._found
        ]
        errors = {"thickness": abs(energies[chosen] - close[chosen].energy)}
        return Finding(
            "periodic cell", energies[chosen], errors, slab.excess_volume, slab.atoms, outcomes[chosen], tried
        )

    def _do(self, tasks: list[Task]) -> Search[list[Outcome]]:
        self._left -= len(tasks)
        return (yield tasks) if tasks else []

    def _best(self, count: int) -> list[Candidate]:
        """The lowest distinct candidates. Of two that are alike, the one with fewer atoms stands for both."""
        distinct: list[Candidate] = []
        for each in sorted(self._found, key=lambda each: each.energy):
            if not distinct or each.energy - distinct[-1].energy > _SAME * abs(each.energy) + 1e-6:
                distinct.append(each)
            elif each.slab.prism.area < distinct[-1].slab.prism.area:
                distinct[-1] = each
        return distinct[:count]
