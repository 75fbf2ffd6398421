"""A boundary's energy from several open patches, which is independent of periodic cells and so checks them.

One small patch tells which start suits the potential. Patches of two sizes are then cut so at distant places,
and annealed.
"""

import itertools
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.atoms.bicrystal import Grain
from qpmpi.atoms.engine import Outcome
from qpmpi.atoms.finding import OPEN_PATCHES, Finding, Structure
from qpmpi.atoms.patch import Outline, Patch
from qpmpi.atoms.prism import Prism
from qpmpi.atoms.sketch import CORE_SHARE, Sketch, Source, plain_cuts
from qpmpi.atoms.tasks import Task, within_range
from qpmpi.runner.tasks import Strategy

# Lengths are in neighbour distances.
_RADII = (5.0, 7.0)  # the least, ...
_MOST_GROWTH = 2.3  # ... and they grow to hold a wave of the moire pattern, as far as the minimisations allow
_LEAST_DEPTH, _DEEPEST = 3.3, 0.7  # the second is in radii
_DEEPER = 1.2  # the large patches are so much deeper too
_LEAST_SHELL, _SWAY = 1.9, 0.2  # the shell is thicker than the cut-off by what an atom may move
_APART = 101.0  # between the centres of patches, along an irrational direction
_SPACINGS = (0.82, 0.72, 0.87)  # more than in a period, since the shell keeps a patch from swelling
_THOROUGH = 20  # minimisations, from which there are two anneals
_HEATS, _STEPS = (0.65, 0.55), 500
_TOLERANCE = 0.02  # eV per angstrom
_OUTER = 0.75  # of the depth: the energy beyond it stands for what the shell cuts off


class Relaxed(NamedTuple):
    patch: Patch
    outcome: Outcome

    @property
    def shares(self) -> Floats:
        energies = self.outcome.energies
        return np.full(len(self.patch.atoms), np.inf) if energies is None else self.patch.shares(energies)

    @property
    def energy(self) -> float:
        return float(self.shares.sum())


def outlines(unit: float, *, cutoff: float, moire: float, budget: int) -> list[Outline]:
    """Of the patches that a budget allows, small and large in turn. Lengths are in angstroms."""
    radii = np.array(_RADII) * unit
    radii *= np.clip(moire / radii[1], 1, np.clip(budget / _THOROUGH, 1, _MOST_GROWTH))
    depth = min(max(_LEAST_DEPTH * unit, moire / 4), _DEEPEST * radii[0])
    shell = max(_LEAST_SHELL * unit, cutoff + _SWAY * unit)
    count = max(2, (budget - _starts(budget)) // (3 + len(_heats(budget))))
    step = _APART * unit * np.array([np.cos(1), np.sin(1)])
    return [Outline(n * step, float(radii[n % 2]), depth * _DEEPER ** (n % 2), shell) for n in range(count)]


def _starts(budget: int) -> int:
    return max(2, budget // 4)


def _heats(budget: int) -> tuple[float, ...]:
    return _HEATS if budget >= _THOROUGH else _HEATS[:1]


class PatchSearch:
    """``cutoff`` is the potential's, and ``moire`` the spacing of the dislocations, or zero; in angstroms."""

    def __init__(self, grains: tuple[Grain, Grain], *, cutoff: float, moire: float, budget: int, seed: int):
        self._grains, self._metal, self._budget, self._seed = grains, grains[0].metal, budget, seed
        self._outlines = outlines(self._metal.distance, cutoff=cutoff, moire=moire, budget=budget)
        self._is_too_small = moire > 2 * self._outlines[1].radius
        self._tried: list[dict[str, Any]] = []
        self._spent = 0

    def search(self, sources: Sequence[Source]) -> Strategy[Finding]:
        source, spacing, first = yield from self._choose(sources)
        patches = [self._cut(source, outline, spacing) for outline in self._outlines[1:]]
        heats = _heats(self._budget)
        if self._spent + len(patches) + len(heats) * len(self._outlines) <= self._budget:
            before = [first, *(yield from self._relax(patches))]
            patches = [each.patch.unstrained() for each in before]
        else:  # the others go straight to their anneal, with the shell that the first one calls for
            before, unstrained = [first], first.patch.unstrained()
            step = (unstrained.origins - first.patch.origins)[1]
            patches = [unstrained, *(each.with_shell_moved(step) for each in patches)]
        relaxed = yield from self._relax(patches, heats[0])
        for heat in heats[1:]:
            before = relaxed
            relaxed = yield from self._relax([each.patch.unstrained() for each in before], heat)
        gains = [old.energy - new.energy for old, new in zip(before, relaxed, strict=False)]
        relaxed = within_range(relaxed, lambda each: each.energy)
        for each in relaxed:
            self._record(f"a patch of radius {each.patch.outline.radius:.0f} A, annealed", each)
        return self._finding(relaxed, [gain for gain in gains if np.isfinite(gain)])

    def _choose(self, sources: Sequence[Source]) -> Strategy[tuple[Source, float, Relaxed]]:
        """The source and the spacing that give the lowest small patch, and that patch."""
        outline = self._outlines[0]
        plain: list[Source] = [
            partial(self._plain, n) for n in range(len(plain_cuts(self._grains, outline.prism, 1.0)))
        ]
        choices = list(itertools.product(_SPACINGS, [*plain, *sources]))[: _starts(self._budget)]
        sketches = {source: source(outline.prism, CORE_SHARE * outline.depth) for _, source in choices}
        unit = self._metal.distance
        relaxed = yield from self._relax(
            [
                Patch.cut(self._grains, outline, sketches[source], spacing * unit)
                for spacing, source in choices
            ]
        )
        usable = within_range(range(len(choices)), lambda number: relaxed[number].energy)
        for number in usable:
            spacing, source = choices[number]
            self._record(f"{sketches[source].name} with atoms {spacing:g} apart", relaxed[number])
        lowest = min(usable, key=lambda number: relaxed[number].energy)
        return choices[lowest][1], choices[lowest][0], relaxed[lowest]

    def _plain(self, number: int, prism: Prism, depth: float) -> Sketch:
        return plain_cuts(self._grains, prism, depth)[number]

    def _cut(self, source: Source, outline: Outline, spacing: float) -> Patch:
        sketch = source(outline.prism, CORE_SHARE * outline.depth)
        return Patch.cut(self._grains, outline, sketch, spacing * self._metal.distance)

    def _relax(self, patches: list[Patch], heat: float | None = None) -> Strategy[list[Relaxed]]:
        tasks = []
        for patch in patches:
            self._spent += 1
            seed = 1000 * self._seed + self._spent
            cooling = self._metal.cooling(hot=heat, steps=_STEPS, seed=seed) if heat else None
            tasks.append(Task(patch.atoms, _TOLERANCE, cooling, energies=True))
        outcomes = yield tasks
        return [
            Relaxed(each.moved(done.positions), done) for each, done in zip(patches, outcomes, strict=True)
        ]

    def _finding(self, relaxed: list[Relaxed], gains: list[float]) -> Finding:
        energies = np.array([each.energy for each in relaxed])
        volumes = np.array([each.patch.excess_volume for each in relaxed])
        radii = np.array([each.patch.outline.radius for each in relaxed])
        weights, is_large = radii**2 / (radii**2).sum(), radii == radii.max()

        def standard_error(values: Floats) -> float:
            return float(np.sqrt(weights @ (values - weights @ values) ** 2 / max(len(values) - 1, 1)))

        outer = [
            each.shares[np.abs(each.patch.atoms.positions[:, 0]) > _OUTER * each.patch.outline.depth].sum()
            for each in relaxed
        ]
        mean = float(weights @ energies)
        errors = {
            "patches": standard_error(energies),
            "size": float(abs(mean - energies[is_large].mean())),
            "depth": float(abs(weights @ outer)),
            # Each further anneal is taken to gain a third of what the one before it did.
            "search": float(np.mean(np.abs(gains))) / 2 if gains else abs(mean),
        }
        patch, outcome = relaxed[radii.argmax()]
        shown = Structure.of(patch.atoms, mean, outcome)
        notes = []
        if self._is_too_small:
            notes.append("the moire pattern is wider than the patches; more minimisations allow larger ones")
        volume = float(weights @ volumes), standard_error(volumes)
        return Finding(OPEN_PATCHES, mean, errors, *volume, shown, self._tried, self._spent, notes=notes)

    def _record(self, origin: str, each: Relaxed) -> None:
        self._tried.append({"origin": origin, "atoms": len(each.patch.atoms), "joules_per_m2": each.energy})
