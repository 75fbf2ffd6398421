"""The lowest structure of a periodic boundary.

The field's states are minimised in thin slabs. The best are then varied, round after round, until the
minimisations are spent, and the winners are measured in thick slabs.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.atoms.bicrystal import ROOMS, Prism, SampledField
from qpmpi.atoms.engine import Engine, Outcome
from qpmpi.atoms.metal import Metal
from qpmpi.atoms.slab import Faces, Slab
from qpmpi.atoms.tasks import FINE, ROUGH, Finding, Task, within_range
from qpmpi.atoms.variations import doubled, rejoined, with_interstitials, with_vacancies
from qpmpi.field.analysis.field import Field
from qpmpi.runner.tasks import Strategy

# Lengths are in neighbour distances.
_BLOCK, _THICK_BLOCK = 2.0, 3.5
# The free depth in the end, at least and in periods; strain energy falls as exp(-4 pi x / period).
_THICK, _THICK_IN_PERIODS = 9.0, 0.7
_SMALL_AREA = 30.0  # up to which a new cut between the grains has a fair chance to beat the field's atoms
_STARTS_SHARE = 0.25  # of the minimisations
_HEATS = (0.5, 0.65, 0.4, 0.8)  # taken in turn
_STEPS, _ATOM_STEPS = (400, 1200), 120_000  # of an anneal: the fewest and most, and between them in all
_SAME, _CLOSE = 1e-3, 0.01  # relative differences of energy
# The mean excess over a far longer search, as a share of the energy, is this over the minimisations.
_UNSEARCHED = 0.2


@dataclass(frozen=True, eq=False)
class Candidate:
    origin: str
    slab: Slab
    energy: float  # in J/m^2


class Trial(NamedTuple):
    origin: str
    slab: Slab
    anneal: bool = False


class PeriodicSearch:
    """``periods`` (2, 2) and ``depth``, to which atoms are free during the search, are in angstroms."""

    def __init__(
        self, metal: Metal, engine: Engine, periods: Floats, *, depth: float, budget: int, seed: int
    ):
        self._metal, self._depth, self._random = metal, depth, np.random.default_rng(seed)
        self._prism, self._faces = Prism(np.zeros(2), periods, (True, True)), Faces(engine)
        self._budget, self._measured = budget, 1 + (budget > 20)
        self._left = budget - self._measured
        self._heats = itertools.cycle(_HEATS)
        self._found: list[Candidate] = []

    def search(self, states: Sequence[Field]) -> Strategy[Finding]:
        count = min(self._left, max(2, round(_STARTS_SHARE * self._budget)))
        yield from self._try(list(itertools.islice(self._starts(states), count)))
        for number in itertools.count():
            if not (trials := self._affordable(self._variations(number))):
                break
            yield from self._try(trials)
        return (yield from self._measure())

    def _starts(self, states: Sequence[Field]) -> Iterator[Trial]:
        """Each number of atoms that a state gives, the likeliest rooms first."""
        metal, seen, sources = self._metal, set(), {}
        for room, (number, field) in itertools.product(ROOMS, enumerate(states, 1)):
            if number not in sources:
                sources[number] = SampledField(field, metal, self._prism, 0.8 * self._depth)
            slab = Slab.cut(sources[number], room, free=self._depth, block=_BLOCK * metal.distance)
            if (kind := (number, len(slab.positions))) not in seen:
                seen.add(kind)
                yield Trial(f"state {number} with room {room:g}", slab)

    def _variations(self, number: int) -> Iterator[Trial]:
        """Those of one round, the most promising first."""
        best, *others = self._best(2)
        is_small = self._prism.area <= _SMALL_AREA * self._metal.distance**2
        yield Trial(f"{best.origin}, annealed", best.slab, anneal=True)
        for _ in range(4 * is_small):
            slab = rejoined(self._found[0].slab, self._random, block=_BLOCK * self._metal.distance)
            yield Trial("a new cut", slab)
        if number % 2 == 0 and others:
            yield Trial(f"{others[0].origin}, annealed", others[0].slab, anneal=True)
        if number > 0:
            for name, vary in (("removed", with_vacancies), ("added", with_interstitials)):
                yield Trial(f"{best.origin}, atoms {name}", vary(best.slab, self._random), not is_small)
        if number == 1 and (double := doubled(best.slab)):
            yield Trial(f"{best.origin}, cell doubled and annealed", double, anneal=True)

    def _affordable(self, trials: Iterator[Trial]) -> list[Trial]:
        chosen: list[Trial] = []
        for trial in trials:
            if sum(1 + each.anneal for each in (*chosen, trial)) <= self._left:
                chosen.append(trial)
        return chosen

    def _try(self, trials: list[Trial]) -> Strategy[None]:
        heated = iter((yield from self._do([self._anneal(each.slab) for each in trials if each.anneal])))
        slabs = [each.slab.moved(next(heated).positions) if each.anneal else each.slab for each in trials]
        outcomes = yield from self._do([Task(slab.atoms, ROUGH) for slab in slabs])
        for trial, slab, outcome in zip(trials, slabs, outcomes, strict=True):
            energy = self._faces.boundary_energy(slab, outcome.energy)
            self._found.append(Candidate(trial.origin, slab.moved(outcome.positions), energy))
        self._found = within_range(self._found, lambda each: each.energy)

    def _anneal(self, slab: Slab) -> Task:
        steps, seed = np.clip(_ATOM_STEPS // len(slab.positions), *_STEPS), self._random.integers(1 << 29)
        return Task(slab.atoms, self._metal.cooling(hot=next(self._heats), steps=int(steps), seed=int(seed)))

    def _measure(self) -> Strategy[Finding]:
        unit, best = self._metal.distance, self._best(self._measured)
        close = [each for each in best if each.energy <= best[0].energy + _CLOSE * abs(best[0].energy)]
        period = max(np.linalg.norm(each.slab.prism.edges, axis=1).max() for each in close)
        extra = max(_THICK * unit, _THICK_IN_PERIODS * period, 2 * self._depth) - self._depth
        block = _THICK_BLOCK * unit
        slabs = [each.slab.thickened(extra + block - _BLOCK * unit, block) for each in close]
        outcomes = yield from self._do([Task(slab.atoms, FINE) for slab in slabs])
        energies = [
            self._faces.boundary_energy(slab, done.energy) for slab, done in zip(slabs, outcomes, strict=True)
        ]
        chosen = min(within_range(range(len(slabs)), energies.__getitem__), key=energies.__getitem__)
        energy, slab = energies[chosen], slabs[chosen].moved(outcomes[chosen].positions)
        tried = [
            {"origin": each.origin, "atoms": len(each.slab.positions), "joules_per_m2": each.energy}
            for each in self._found
        ]
        errors = {
            # What thickening changed, and what is left of that if the strain dies away half as fast.
            "thickness": abs(energy - close[chosen].energy)
            / float(np.expm1(min(2 * np.pi * extra / period, 2))),
            "search": _UNSEARCHED * abs(energy) / self._budget,
        }
        return Finding(
            "periodic cell", energy, errors, slab.excess_volume, slab.atoms, outcomes[chosen], tried
        )

    def _do(self, tasks: list[Task]) -> Strategy[list[Outcome]]:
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
