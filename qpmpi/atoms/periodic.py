"""The lowest structures of a boundary in a periodic cell, by a grand-canonical search.

Trials are minimised in thin slabs, round after round, until the minimisations are spent or the lowest
structure has recurred and has no near rival. The lowest are then measured in thick slabs.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from qpmpi.atoms.bicrystal import Bicrystal, Grain, joined
from qpmpi.atoms.engine import Outcome
from qpmpi.atoms.evidence import Candidate, arrivals, grouped, search_error, tolerance
from qpmpi.atoms.finding import PERIODIC_CELL, Finding, Phase, Structure
from qpmpi.atoms.sketch import Source
from qpmpi.atoms.slab import Slab, search_depths, thick_depths
from qpmpi.atoms.supercells import Supercell
from qpmpi.atoms.tasks import FINE, ROUGH, Task, within_range
from qpmpi.atoms.trials import Trial, Trials
from qpmpi.crystallography.approximants import Approximant
from qpmpi.runner.tasks import Strategy

_HOPELESS = 0.2  # a trial that is so far above the lowest after a first stretch is dropped; a share of it
_CLOSE = 0.01  # a thick slab may reverse the order of structures that differ by this share
_SETTLED = 0.5  # over the minimisations: the relative error at which a search may stop, once it has ...
_EARLIEST_STOP, _FEWEST_VISITS = 0.4, 0.1  # ... spent these shares of them, in all and on supercells, ...
_FEWEST_ARRIVALS = 0.6  # ... and the lowest structure has recurred this times their root
_MOST_PHASES, _HIGHEST_PHASE = 16, 0.2  # the second is a share of the lowest energy, above it
_TRIALS_FOR_A_MEASUREMENT = 60


def lowest_structure(
    grains: tuple[Grain, Grain],
    cell: Approximant,
    *,
    cutoff: float,
    budget: int,
    seed: int,
    sources: Sequence[Source] = (),
    supercell: Supercell | None = None,
    admits: Callable[[Slab], bool] = lambda _: True,
    progress: Callable[[float, float], None] = lambda energy, error: None,
) -> Strategy[Finding]:
    """With at most ``budget`` minimisations. The potential's ``cutoff`` is in angstroms.

    The ``sources`` add starts to the plain cuts, and a ``supercell`` is the only one tried. A relaxed slab
    counts only if ``admits`` lets it. ``progress`` is told the best so far after each round, in J/m^2.
    """
    bicrystal = yield from joined(grains, cell, cutoff)
    if budget == 1:
        return (yield from _in_one_step(bicrystal, seed))
    trials = Trials(bicrystal, search_depths(bicrystal.grains, cutoff), sources, supercell, seed)
    measurements = min(1 + (budget > 20) + budget // _TRIALS_FOR_A_MEASUREMENT, _MOST_PHASES)
    found: list[Candidate] = []
    spent, error = 0, np.inf
    while spent < budget - measurements and not _is_settled(found, error, trials.visits, budget):
        batch = list(itertools.islice(trials.next_round(found), budget - measurements - spent))
        lowest = min((each.energy for each in found), default=np.inf)
        outcomes = yield [_task(trial, lowest, trials.is_large) for trial in batch]
        spent += len(batch)
        for trial, outcome in zip(batch, outcomes, strict=True):
            slab = trial.slab.moved(outcome.positions)
            if outcome.energy < np.inf and admits(slab):
                energy = slab.excess_energy(outcome.energy)
                found.append(Candidate(len(found) + 1, trial.origin, slab, energy, trial.parent, outcome))
        if found:
            error = search_error(found, trials.visits)
            progress(min(each.energy for each in found), error)
    return (yield from _measured(within_range(found, lambda each: each.energy), error, spent, measurements))


def _task(trial: Trial, lowest: float, is_large: bool) -> Task:
    """In a large cell the largest force is a rare one, and the trials differ less."""
    slab, (force, margin) = trial.slab, (2 * ROUGH, _HOPELESS / 3) if is_large else (ROUGH, _HOPELESS)
    ceiling = slab.total_energy(lowest + margin * abs(lowest) + 0.03)
    return Task(slab.atoms, force, trial.cooling, round(ceiling, 3) if ceiling < np.inf else ceiling)


def _is_settled(found: list[Candidate], error: float, visits: int | None, budget: int) -> bool:
    """More effort asks for more evidence, of each kind."""
    if len(found) < max(_EARLIEST_STOP * budget, 1) or (
        visits is not None and visits < _FEWEST_VISITS * budget
    ):
        return False
    has_recurred = arrivals(found) >= _FEWEST_ARRIVALS * np.sqrt(budget)
    return has_recurred and error <= _SETTLED / budget * abs(min(each.energy for each in found)) + tolerance(
        0
    )


def _measured(found: list[Candidate], error: float, spent: int, measurements: int) -> Strategy[Finding]:
    """Close rivals come first for the thick slabs. The other phases take what a long search has left."""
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
        _phase(slab, outcome, len(group), measured=True)
        for slab, outcome, group in zip(slabs, outcomes, chosen, strict=True)
    ]
    number = min(
        within_range(range(len(phases)), lambda n: outcomes[n].energy), key=lambda n: phases[n].energy
    )
    best, thin = phases[number], chosen[number][0]
    rest = [group for group in others if group not in chosen]
    # An evaluation counts as no minimisation, and gives the atoms of these phases their own energies.
    evaluated = yield [Task(group[0].slab.atoms, energies=True) for group in rest]
    phases += [
        _phase(group[0].slab, outcome, len(group), measured=False)
        for group, outcome in zip(rest, evaluated, strict=True)
    ]
    errors = {"thickness": _beyond(best.slab, thin.slab) * abs(best.energy - thin.energy), "search": error}
    # A lower structure would differ in volume as the rivals within twice that error do.
    reach = lowest + 2 * errors["search"] + tolerance(lowest)
    volumes = [each.slab.excess_volume for each in found if each.energy <= reach] + [thin.slab.excess_volume]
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


def _in_one_step(bicrystal: Bicrystal, seed: int) -> Strategy[Finding]:
    """The plain bicrystal, in a slab that is thick from the first."""
    depths = thick_depths(
        search_depths(bicrystal.grains, bicrystal.cutoff), bicrystal.edges, bicrystal.distance
    )
    trial = Trials(bicrystal, depths, (), None, seed).only_start()
    outcomes = yield [Task(trial.slab.atoms, FINE, trial.cooling, energies=True)]
    (outcome,) = within_range(outcomes, lambda each: each.energy)
    phase = _phase(trial.slab, outcome, 1, measured=True)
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
    return (firsts + others)[:_MOST_PHASES]


def _phase(slab: Slab, outcome: Outcome, count: int, *, measured: bool) -> Phase:
    slab = slab.moved(outcome.positions)
    structure = Structure.of(slab.atoms, slab.excess_energy(outcome.energy), outcome)
    return Phase(slab, structure, count, measured)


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
    return listed[:_MOST_PHASES]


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
