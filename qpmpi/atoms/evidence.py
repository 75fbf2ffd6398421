"""What the trials of a search tell: which structures are distinct, and how much lower an unseen one may lie.

    error = a gain + b energy exp(-gap / c energy) / sqrt(tries)

The *gain* is what the second half of the search, which is the wider one, took off the energy. The *gap* lies
between the lowest structure and its nearest rivals: where they crowd it, lower ones are likely, and where it
stands alone, as a twin does, they are not. The *tries* are the trials that arrived at the lowest structure
from elsewhere, but no more than the visits to supercells bear out.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.atoms.engine import Outcome
from qpmpi.atoms.slab import Slab

_SAME, _SAME_AT_ZERO = (
    1.5e-3,
    3e-4,
)  # energies that differ by less, as a share and in J/m^2, are one structure
# These were calibrated with `tools/bench metals` on the rows that it skips by default.
_GAIN_SHARE, _UNSEEN, _VISITS_FOR_AN_ARRIVAL = 0.3, 0.018, 12
_RIVALS = 0.1  # the quantile of the other trials that stands for them
#: Fewer trials are no evidence. They take the mean excess of one annealed start, as a share of the energy.
_FEWEST, BLIND = 3, 0.02
_ALONE = 0.1  # a share of the energy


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
    """By structure, the lowest first. Each group begins with its earliest member in the smallest cell."""
    groups: list[list[Candidate]] = []
    for each in sorted(found, key=lambda each: each.energy):
        if not groups or each.energy - groups[-1][0].energy > tolerance(each.energy):
            groups.append([])
        groups[-1].append(each)
    return [sorted(group, key=lambda each: (each.slab.supercell.size, each.number)) for group in groups]


def arrivals(found: Sequence[Candidate]) -> int:
    lowest = min(each.energy for each in found)
    level = lowest + tolerance(lowest)
    return sum(each.energy <= level and (not each.parent or each.parent.energy > level) for each in found)


def search_error(found: Sequence[Candidate], visits: int | None = None) -> float:
    """In J/m^2, from the candidates in their order, and the ``visits`` to supercells if any is in reach."""
    return error_from(np.array([each.energy for each in found]), arrivals(found), visits)


def error_from(energies: Floats, arrivals: int, visits: int | None) -> float:
    lowest = energies.min()
    if len(energies) < _FEWEST:
        return float(BLIND * abs(lowest) + np.ptp(energies) / 2)
    gain = energies[: (len(energies) + 1) // 2].min() - lowest
    gaps = energies[energies > lowest + 3 * tolerance(lowest)] - lowest
    crowding = (
        np.exp(-np.quantile(gaps, _RIVALS) / (_ALONE * abs(lowest) + _SAME_AT_ZERO)) if len(gaps) else 0.0
    )
    tries = arrivals if visits is None else min(arrivals, 1 + visits / _VISITS_FOR_AN_ARRIVAL)
    return float(_GAIN_SHARE * gain + _UNSEEN * abs(lowest) * crowding / np.sqrt(max(tries, 1)))
