"""What the trials of a search tell: which structures are distinct, and how much lower an unseen one may lie.

    error = a gain + b energy (1 + c / trials) sqrt(spread / tries) crowding

The *gain* is what the second half of the search, which is the wider one, took off the energy. The *tries* are
the trials that arrived at the lowest structure from elsewhere, but no more than the visits to supercells bear
out. The *spread* is how far above it the other trials typically ended: what they all agree on is near the
truth. The *crowding* falls from 1 to 0 where even its nearest rivals lie far above it, as those of a twin do.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from qpmpi.atoms.engine import Outcome
from qpmpi.atoms.slab import Slab

_SAME, _SAME_AT_ZERO = (
    1.5e-3,
    3e-4,
)  # energies that differ by less, as a share and in J/m^2, are one structure
# These were calibrated on the rows that `tools/bench metals` skips. Energies are shares of the lowest.
_GAIN_SHARE, _UNSEEN, _FEW_TRIALS = 0.1, 0.014, 16  # a, b and c
_WIDEST_GAIN, _WIDEST_SPREAD = 0.03, 0.08  # beyond these, trials have merely failed
_NEAREST_RIVALS, _ALONE = 0.1, 0.15  # a quantile of the rivals, and its gap at which the crowding is 1 / e
_TRIALS_TO_TELL = 8  # with fewer, a lack of near rivals means little
_VISITS_FOR_AN_ARRIVAL = 12
#: One or two trials are no evidence. They take the mean excess of an annealed start in a large cell.
_FEWEST, _BLIND = 3, 0.02


@dataclass(frozen=True, eq=False)
class Candidate:
    """What a trial ended in."""

    number: int  # its place among the candidates, from 1
    origin: str
    slab: Slab
    energy: float  # in J/m^2
    parent: "Candidate | None"  # of which it is a variation
    outcome: Outcome


def tolerance(energy: float) -> float:
    return _SAME * abs(energy) + _SAME_AT_ZERO


def grouped(found: Iterable[Candidate]) -> list[list[Candidate]]:
    """By energy and plane fraction, the lowest first. Each begins with its earliest in the smallest cell."""
    groups: list[list[Candidate]] = []
    latest: dict[Fraction, list[Candidate]] = {}
    for each in sorted(found, key=lambda each: each.energy):
        group = latest.get(fraction := each.slab.plane_fraction)
        if group is None or each.energy - group[0].energy > tolerance(each.energy):
            group = latest[fraction] = []
            groups.append(group)
        group.append(each)
    return [sorted(group, key=lambda each: (each.slab.supercell.size, each.number)) for group in groups]


def arrivals(found: Sequence[Candidate]) -> int:
    lowest = min(each.energy for each in found)
    level = lowest + tolerance(lowest)
    return sum(each.energy <= level and (not each.parent or each.parent.energy > level) for each in found)


def search_error(found: Sequence[Candidate], visits: int | None = None) -> float:
    """In J/m^2, from the candidates in their order, and the ``visits`` to supercells if any is in reach."""
    energies = np.array([each.energy for each in found])
    lowest, count = energies.min(), len(found)
    scale = abs(lowest) + _SAME_AT_ZERO
    if count < _FEWEST:
        return float(_BLIND * scale)
    gain = min((energies[: (count + 1) // 2].min() - lowest) / scale, _WIDEST_GAIN)
    rivals = (energies[energies > lowest + 3 * tolerance(lowest)] - lowest) / scale
    gap, spread = np.quantile(rivals, [_NEAREST_RIVALS, 0.5]) if len(rivals) else (np.inf, np.inf)
    crowding = max(np.exp(-gap / _ALONE), np.exp(-count / _TRIALS_TO_TELL))
    tries = min(arrivals(found), np.inf if visits is None else 1 + visits / _VISITS_FOR_AN_ARRIVAL)
    unseen = (1 + _FEW_TRIALS / count) * np.sqrt(min(spread / _WIDEST_SPREAD, 1) / max(tries, 1)) * crowding
    return float(scale * (_GAIN_SHARE * gain + _UNSEEN * unseen))
