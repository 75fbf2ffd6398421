"""The lowest structures of a boundary in a periodic cell, by a grand-canonical search.

Trials are minimised in thin slabs, round after round, until the minimisations are spent or the lowest
structure has recurred and has no near rival. The lowest are then measured in thick slabs.
"""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from qpmpi.atoms.bicrystal import Grain, joined
from qpmpi.atoms.evidence import Candidate, arrivals, search_error, tolerance
from qpmpi.atoms.finding import Finding
from qpmpi.atoms.measurement import MOST_PHASES, in_one_step, measured
from qpmpi.atoms.sketch import Source
from qpmpi.atoms.slab import Slab, search_depths
from qpmpi.atoms.supercells import Supercell
from qpmpi.atoms.tasks import ROUGH, Task, within_range
from qpmpi.atoms.trials import Trial, Trials
from qpmpi.crystallography.approximants import Approximant
from qpmpi.runner.tasks import Strategy

_HOPELESS = 0.2  # a trial that is so far above the lowest after a first stretch is dropped; a share of it
_SETTLED = 0.5  # over the minimisations: the relative error at which a search may stop, once it has ...
_EARLIEST_STOP, _FEWEST_VISITS = 0.4, 0.1  # ... spent these shares of them, in all and on supercells, ...
_FEWEST_ARRIVALS = 0.6  # ... and the lowest structure has recurred this times their root
_LOOSEST_STOP = 0.0125  # that error, however small the effort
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
        return (yield from in_one_step(bicrystal, seed))
    trials = Trials(bicrystal, search_depths(bicrystal.grains, cutoff), sources, supercell, seed)
    measurements = min(1 + (budget > 20) + budget // _TRIALS_FOR_A_MEASUREMENT, MOST_PHASES)
    found: list[Candidate] = []
    spent, error = 0, np.inf
    while spent < budget - measurements and not _is_settled(found, error, trials, budget):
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
    return (yield from measured(within_range(found, lambda each: each.energy), error, spent, measurements))


def _task(trial: Trial, lowest: float, is_large: bool) -> Task:
    """In a large cell the largest force is a rare one, and the trials differ less."""
    slab, (force, margin) = trial.slab, (2 * ROUGH, _HOPELESS / 3) if is_large else (ROUGH, _HOPELESS)
    ceiling = slab.total_energy(lowest + margin * abs(lowest) + 0.03)
    return Task(
        slab.atoms, force, trial.cooling, round(ceiling, 3) if ceiling < np.inf else ceiling, energies=True
    )


def _is_settled(found: list[Candidate], error: float, trials: Trials, budget: int) -> bool:
    """More effort asks for more evidence. In a large cell, energies agree by chance and are none."""
    if trials.is_large:
        return False
    if len(found) < _EARLIEST_STOP * budget or arrivals(found) < _FEWEST_ARRIVALS * np.sqrt(budget):
        return False
    if trials.visits is not None and trials.visits < _FEWEST_VISITS * budget:
        return False
    lowest = min(each.energy for each in found)
    return error <= min(_SETTLED / budget, _LOOSEST_STOP) * abs(lowest) + tolerance(0)
