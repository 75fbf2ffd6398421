"""The end of a periodic search: its lowest structures in thick slabs, and the list of its phases."""

from typing import Any

import numpy as np

from qpmpi.atoms.bicrystal import Bicrystal
from qpmpi.atoms.engine import Outcome
from qpmpi.atoms.evidence import Candidate, grouped, search_error, tolerance
from qpmpi.atoms.finding import PERIODIC_CELL, Finding, Phase, Structure
from qpmpi.atoms.slab import Slab, search_depths, thick_depths
from qpmpi.atoms.tasks import FINE, Task, within_range
from qpmpi.atoms.trials import Trials
from qpmpi.runner.tasks import Strategy

MOST_PHASES = 16
# As shares of the lowest energy, above it
_CLOSE = 0.01  # a thick slab may reverse the order of structures that differ so little
_HIGHEST_PHASE = 0.2


def measured(found: list[Candidate], error: float, spent: int, measurements: int) -> Strategy[Finding]:
    """After ``spent`` trials, which left this ``error``.

    Close rivals come first for the thick slabs. The other phases take what a long search has left.
    """
    groups = grouped(found)
    lowest = groups[0][0].energy
    close = [
        group
        for group in groups[: max(2, measurements // 3)]
        if group[0].energy <= lowest + _CLOSE * abs(lowest)
    ]
    others = [group for group in _phases(groups) if group not in close]
    chosen = (close + others if measurements > 2 else close)[:measurements]
    slabs = [_thickened(group[0].slab) for group in chosen]
    outcomes = yield [Task(slab.atoms, FINE, energies=True) for slab in slabs]
    phases = [
        _phase(slab, outcome, len(group), is_measured=True)
        for slab, outcome, group in zip(slabs, outcomes, chosen, strict=True)
    ]
    number = min(
        within_range(range(len(phases)), lambda n: outcomes[n].energy), key=lambda n: phases[n].energy
    )
    best, thin = phases[number], chosen[number][0]
    phases += [_phase(g[0].slab, g[0].outcome, len(g), is_measured=False) for g in others if g not in chosen]
    errors = {"thickness": _beyond(best.slab, thin.slab) * abs(best.energy - thin.energy), "search": error}
    # A lower structure would differ in volume as the rivals within twice that error do.
    reach = lowest + 2 * errors["search"] + tolerance(lowest)
    volumes = [first.slab.excess_volume for first, *_ in groups if first.energy <= reach or first is thin]
    volume_error = np.sqrt(np.mean((np.array(volumes) - best.slab.excess_volume) ** 2))
    return Finding(
        PERIODIC_CELL,
        best.energy,
        errors,
        best.slab.excess_volume,
        float(volume_error),
        best.structure,
        [_described(each) for each in found],
        spent + len(slabs),
        _listed(best, phases),
    )


def in_one_step(bicrystal: Bicrystal, seed: int) -> Strategy[Finding]:
    """The plain bicrystal, in a slab that is thick from the first."""
    depths = thick_depths(
        search_depths(bicrystal.grains, bicrystal.cutoff), bicrystal.edges, bicrystal.distance
    )
    trial = Trials(bicrystal, depths, (), None, seed).only_start()
    outcomes = yield [Task(trial.slab.atoms, FINE, trial.cooling, energies=True)]
    (outcome,) = within_range(outcomes, lambda each: each.energy)
    phase = _phase(trial.slab, outcome, 1, is_measured=True)
    found = [Candidate(1, trial.origin, phase.slab, phase.energy, None, outcome)]
    beyond = np.exp(-4 * np.pi * depths.free / phase.slab.widest_wave)
    errors = {"thickness": float(beyond * abs(phase.energy)), "search": search_error(found)}
    volume = phase.slab.excess_volume
    return Finding(
        PERIODIC_CELL,
        phase.energy,
        errors,
        volume,
        abs(volume) / 4,
        phase.structure,
        [_described(found[0])],
        1,
        [phase],
    )


def _thickened(slab: Slab) -> Slab:
    return slab.centred(thick_depths(slab.depths, slab.prism.edges, slab.bicrystal.distance))


def _beyond(thick: Slab, thin: Slab) -> float:
    """The share of what thickening changed that is yet to come, if strain dies away a quarter slower."""
    extra = thick.depths.free - thin.depths.free
    return float(1 / np.expm1(np.clip(3 * np.pi * extra / thick.widest_wave, 0.5, 3)))


def _phases(groups: list[list[Candidate]]) -> list[list[Candidate]]:
    """The lowest structure of each plane fraction, and others that recurred. The rest are mere defects."""
    lowest, seen = groups[0][0].energy, set()
    firsts, others = [], []
    for group in groups:
        first = group[0]
        if first.energy > lowest + _HIGHEST_PHASE * abs(lowest) or not first.outcome.converged:
            continue
        if first.slab.plane_fraction not in seen:
            seen.add(first.slab.plane_fraction)
            firsts.append(group)
        elif len(group) > 1:
            others.append(group)
    return (firsts + others)[:MOST_PHASES]


def _phase(slab: Slab, outcome: Outcome, count: int, *, is_measured: bool) -> Phase:
    slab = slab.moved(outcome.positions)
    structure = Structure.of(slab.atoms, slab.excess_energy(outcome.energy), outcome)
    return Phase(slab, structure, count, is_measured)


def _listed(best: Phase, phases: list[Phase]) -> list[Phase]:
    """Lowest first, without those that turned out to be one of the others."""
    listed = [best]
    for each in sorted(phases, key=lambda each: each.energy):
        is_known = any(
            each.slab.plane_fraction == other.slab.plane_fraction
            and abs(each.energy - other.energy) <= tolerance(each.energy)
            for other in listed
        )
        if best.energy <= each.energy < np.inf and not is_known:
            listed.append(each)
    return listed[:MOST_PHASES]


def _described(candidate: Candidate) -> dict[str, Any]:
    slab = candidate.slab
    return {
        "origin": candidate.origin,
        "atoms": len(slab.atoms),
        "joules_per_m2": candidate.energy,
        "plane_fraction": float(slab.plane_fraction),
        "parent": candidate.parent and candidate.parent.number,
        "repeats": [slab.supercell.along, slab.supercell.across],
    }
