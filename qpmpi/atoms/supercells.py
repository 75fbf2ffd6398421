"""The supercells and plane fractions that a search visits, the simplest and the least tried first.

A fraction p / q of a plane needs a supercell of q periods, and its lowest structure often a multiple of that.
"""

from collections import Counter
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np

from qpmpi.arrays import Floats, Integers
from qpmpi.atoms.prism import Prism
from qpmpi.crystallography.approximants import short_edges

_WHOLE_PLANES = 4  # a supercell with no atom added is as likely to gain as one with this denominator
_MOST_SHARE = 4  # and a larger denominator is no less likely
_PROMISE = 0.1  # a fraction whose best structure is this share above the lowest waits twice as long
_VISITS_TO_TRUST = 25  # that share falls with the root of the visits beyond these, as the gaps grow surer


class Supercell(NamedTuple):
    """With the periods a and b, its edges are ``along`` a, and ``across`` b + ``skew`` a."""

    along: int = 1
    across: int = 1
    skew: int = 0

    @property
    def size(self) -> int:
        return self.along * self.across

    @property
    def matrix(self) -> Integers:
        return np.array([[self.along, 0], [self.skew, self.across]])

    def prism(self, periods: Floats) -> Prism:
        return Prism.of_period(periods if self.size == 1 else short_edges(self.matrix @ periods))

    def holds(self, other: "Supercell") -> bool:
        """Whether a structure of the other cell is periodic in this one."""
        along, remainder = divmod(self.across, other.across)
        return not (remainder or self.along % other.along or (self.skew - along * other.skew) % other.along)


@cache
def of_size(size: int) -> list[Supercell]:
    lengths = [along for along in range(1, size + 1) if size % along == 0]
    return [Supercell(along, size // along, skew) for along in lengths for skew in range(along)]


class Visit(NamedTuple):
    supercell: Supercell
    change: int  # atoms to add to the lowest structure of one period, once that is repeated
    share: Fraction  # the same as a share of a plane, from 0 to 1


class Tour:
    """``periods`` are the boundary's, and a plane has so many atoms in one of them."""

    def __init__(self, periods: Floats, plane: int) -> None:
        self._periods, self._plane = periods, plane
        self._costs: dict[Visit, float] = {}
        self._aspects: dict[Supercell, float] = {}
        self._listed = 1
        self.visits: Counter[Visit] = Counter()

    def aspect(self, supercell: Supercell) -> float:
        """The longer edge over the root of the area."""
        if supercell not in self._aspects:
            prism = supercell.prism(self._periods)
            self._aspects[supercell] = round(float(np.linalg.norm(prism.edges[1]) / np.sqrt(prism.area)), 6)
        return self._aspects[supercell]

    def next(self, largest: int, gaps: dict[Fraction, float]) -> Visit:
        """Of a size from 2 to ``largest``. ``gaps`` has how far above the lowest each share has stayed."""
        for size in range(self._listed + 1, largest + 1):
            self._list(size)
        self._listed = max(self._listed, largest)
        promise = _PROMISE / max(1, self.visits.total() / _VISITS_TO_TRUST) ** 0.5

        def wait(visit: Visit) -> float:
            gap = gaps.get(visit.share, _PROMISE / 2)
            return self._costs[visit] * max(1, 2 * self.visits[visit] ** 0.5) * (1 + min(gap / promise, 2))

        chosen = min(self._costs, key=wait)
        self.visits[chosen] += 1
        return chosen

    def _list(self, size: int) -> None:
        plane = size * self._plane
        for supercell in of_size(size):
            for change in range(-min(plane // 2, 2 * size), min((plane - 1) // 2, 2 * size) + 1):
                # Only what one period cannot hold is new, and that has the same denominator in any plane.
                each = Fraction(change, size)
                denominator = _WHOLE_PLANES if each.denominator == 1 else min(each.denominator, _MOST_SHARE)
                cost = size * self.aspect(supercell) * denominator**0.7 * max(1, 2 * abs(each))
                self._costs[Visit(supercell, change, Fraction(change, plane) % 1)] = float(cost)
