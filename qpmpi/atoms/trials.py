"""What a periodic search tries next: starts, and variations of the structures that it has found.

The choice depends on the seed and on what was found, but not on the effort, so a longer search begins as a
shorter one does. Supercells, anneals and rounds grow with the number of trials.
"""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from enum import Enum
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from qpmpi.atoms import variations
from qpmpi.atoms.bicrystal import Bicrystal
from qpmpi.atoms.engine import Cooling
from qpmpi.atoms.evidence import Candidate, arrivals, grouped
from qpmpi.atoms.sketch import CORE_SHARE, Cut, Sketch, Source, plain_cuts, whole_planes
from qpmpi.atoms.slab import Depths, Slab
from qpmpi.atoms.supercells import Supercell, Tour, of_size

# Lengths are in neighbour distances.
_SPACINGS = (0.72, 0.82, 0.6)  # that the atoms of a start keep, the likeliest first
_CUT_SPACINGS, _LARGE_CUT_SPACINGS = (0.65, 0.88), (0.77, 0.87)  # the ranges for a random cut
_DENSE_SPACING, _WHOLE_PLANES = 0.4, 0.5  # planes that are so far apart first keep all their atoms
_SHARES = (0.8, 0.2, 0.5, 0.9, 0.35)  # of a plane, to remove from the plain bicrystal
_LARGE_AREA = 60.0  # from which a cell averages over its starts by itself, so that anneals bring the gain
_TINY_AREA = 10.0
_AREA_GROWTH = 4.5  # times the root of the number of trials: the area of the largest supercell
_AREA_FOR_AN_ATOM = 25.0  # that is added or removed in a large cell
_HEATS, _WIDER_HEATS, _LARGE_HEATS = (0.35, 0.65), (0.45, 0.85), (0.35, 0.55)  # shares of the melting scale
_STEPS, _LARGE_STEPS, _TRIALS_TO_DOUBLE = 300, 400, 400  # of an anneal at first
_MOST_REPEATS = 24
_SPARSE_PLANE = 2  # atoms in a period
_TIRING = 0.006  # each variation of a structure counts against it as this share of its energy, ...
_CHEAP_REPEATS = 4  # ... and in a larger supercell than this as much more as it costs
_LONG_SEARCH = 100  # trials, with each so many of which a round grows by its own length
_SETTLED = 3  # arrivals, after which the shortest period has little more to show


class Move(Enum):
    START = "a start"
    CUT = "a new cut, annealed"
    ANNEAL = "annealed"
    SLIDE = "slid and annealed"
    REMOVE = "with atoms removed"
    ADD = "with atoms added"
    TOUR = "in a supercell"
    WIDEN = "repeated"


_S, _C, _A, _T = Move.START, Move.CUT, Move.ANNEAL, Move.TOUR
# The first rounds, of which the last is taken again and again. Each begins with what is needed most.
_SMALL_ROUNDS = (
    [_S] * 4,
    [_A, _C, _S, _S, _S, _S, _S, _S],
    [Move.ADD, _A, _C, Move.REMOVE, _T, _T, _S, _S],
    [Move.ADD, _A, _C, _T, _T, _A, _S, _S],
    [Move.ADD, _A, Move.REMOVE, _C, _T, Move.WIDEN, _T, Move.ADD, _A, Move.SLIDE],
)
_WIDE_ROUND = [_T, _T, _A, Move.WIDEN, _T, _T, Move.REMOVE, Move.ADD]
_AFTER_LARGE_STARTS = ([_A] * 2, [_A, Move.REMOVE], [Move.ADD, _A], [_A, Move.REMOVE, _S, _S, _A, Move.ADD])


def is_large(area: float) -> bool:
    """Whether a cell of so many square neighbour distances takes few starts and long anneals."""
    return area > _LARGE_AREA


class Trial(NamedTuple):
    origin: str
    slab: Slab
    cooling: Cooling | None = None
    parent: Candidate | None = None


class Trials:
    """With a ``supercell``, every structure is in that one."""

    def __init__(
        self,
        bicrystal: Bicrystal,
        depths: Depths,
        sources: Sequence[Source],
        supercell: Supercell | None,
        seed: int,
    ) -> None:
        self._bicrystal, self._depths, self._cell = bicrystal, depths, supercell or Supercell()
        self._may_widen, self._random = supercell is None, np.random.default_rng(seed)
        self._area = float(np.linalg.det(bicrystal.edges)) / bicrystal.distance**2
        self.is_large = is_large(self._area)
        self._rounds: Sequence[list[Move]] = _SMALL_ROUNDS
        if self.is_large:
            self._rounds = ([_S] * self._large_starts(sources), *_AFTER_LARGE_STARTS)
        self._starts = self._all_starts(sources)
        self._tour = Tour(bicrystal.edges, bicrystal.atoms_in_a_plane(float(np.linalg.det(bicrystal.edges))))
        self._uses: Counter[Candidate] = Counter()
        self._round = self._count = 0

    def next_round(self, found: Sequence[Candidate]) -> Iterator[Trial]:
        moves = self._rounds[min(self._round, len(self._rounds) - 1)]
        primitive = [each for each in found if each.slab.supercell == self._cell]
        if self._round > 1 and primitive and arrivals(primitive) >= _SETTLED and self._most_repeats() > 1:
            moves = _WIDE_ROUND
        self._round += 1
        parents = [group[0] for group in grouped(found)]
        length = len(moves) * (1 + self._count // _LONG_SEARCH)
        if moves is _WIDE_ROUND:
            # Variations soon only find their parents again, so half of what a long search adds is tours.
            moves = moves + [_T] * len(moves)
        for move in itertools.islice(itertools.cycle(moves), length):
            self._count += 1
            yield self._trial(move, parents) if parents else next(self._starts)

    @property
    def visits(self) -> int | None:
        """To supercells so far; None if none is in reach."""
        return self._tour.visits.total() if self._most_repeats() > 1 else None

    def only_start(self) -> Trial:
        """The best that a single trial can do. In a very small cell, an anneal would slide whole planes."""
        start = next(self._starts)
        if self._area < _TINY_AREA:
            return start
        return start._replace(
            origin=f"{start.origin}, annealed", cooling=self._cooling(_LARGE_HEATS, length=3)
        )

    def _large_starts(self, sources: Sequence[Source]) -> int:
        """An anneal forgets its start where it can move the boundary by single atoms, and so needs few."""
        if sources:
            return 8
        return 2 if self._bicrystal.is_one_element and not self._has_dense_planes else 4

    @property
    def _has_dense_planes(self) -> bool:
        bicrystal = self._bicrystal
        return min(each.spacing for each in bicrystal.references) > _DENSE_SPACING * bicrystal.distance

    def _trial(self, move: Move, parents: list[Candidate]) -> Trial:
        if move is Move.START:
            return next(self._starts)
        if move is Move.TOUR and self._most_repeats() > 1:
            return self._in_a_supercell(parents)
        if move is Move.TOUR:
            return next(self._starts) if self._count % 2 else self._trial(Move.CUT, parents)
        if move is Move.CUT:
            return Trial(move.value, self._cut(self._cell), self._cooling(_HEATS))
        parent = min(
            parents, key=lambda each: each.energy + _TIRING * abs(parents[0].energy) * self._uses[each]
        )
        self._uses[parent] += max(1, parent.slab.supercell.size // _CHEAP_REPEATS)
        slab, heats, origin = parent.slab.centred(), _HEATS, f"candidate {parent.number}"
        if move is Move.WIDEN:
            move = (Move.ANNEAL, Move.REMOVE, Move.ADD)[self._random.choice(3, p=[0.2, 0.45, 0.35])]
            if supercell := self._wider(slab.supercell):
                slab, heats, origin = slab.repeated(supercell), _WIDER_HEATS, f"{origin}, repeated"
        if move is Move.REMOVE:
            slab = variations.with_vacancies(slab, self._change(slab), self._random)
        elif move is Move.ADD:
            slab = variations.with_interstitials(slab, self._change(slab), self._random)
        elif move is Move.SLIDE:
            slab = variations.slid(slab, self._random)
        return Trial(f"{origin}, {move.value}", slab, self._cooling(heats), parent)

    def _in_a_supercell(self, parents: list[Candidate]) -> Trial:
        """The first visit is a quick one. A new cut brings a new shift, but suits only sparse planes."""
        base = min(parents, key=lambda each: each.slab.supercell.size)
        gaps: dict[Fraction, float] = {}
        for each in parents:
            gap = (each.energy - parents[0].energy) / (abs(parents[0].energy) + 1e-3)
            gaps.setdefault((each.slab.plane_fraction - base.slab.plane_fraction) % 1, gap)
        visit = self._tour.next(self._most_repeats(), gaps)
        number, change = self._tour.visits[visit], visit.change
        if self._plane(base.slab) <= _SPARSE_PLANE and number % 3:
            slab, origin, parent = self._cut(visit.supercell), "a new cut in a supercell", None
            plane, share = self._plane(slab), base.slab.plane_fraction + visit.share - slab.plane_fraction
            change = int(share * plane + plane // 2) % plane - plane // 2
        else:
            slab, parent = base.slab.centred().repeated(visit.supercell), base
            origin = f"candidate {base.number}, repeated"
        if change:
            vary = variations.with_vacancies if change < 0 else variations.with_interstitials
            slab = vary(slab, abs(change), self._random)
        origin += {-1: f", {Move.REMOVE.value}", 0: "", 1: f", {Move.ADD.value}"}[int(np.sign(change))]
        if number == 1 and change:
            return Trial(origin, variations.jiggled(slab, self._random), None, parent)
        return Trial(f"{origin}, annealed", slab, self._cooling(_WIDER_HEATS), parent)

    def _all_starts(self, sources: Sequence[Source]) -> Iterator[Trial]:
        """The regular starts that differ, and then random cuts without end."""
        seen = set()
        for sketch, spacing in self._regular_starts(sources):
            slab = Slab.cut(self._bicrystal, Supercell(), self._depths, sketch, spacing)
            if (kind := (sketch.name, len(slab.atoms))) not in seen:
                seen.add(kind)
                slab = variations.jiggled(slab.repeated(self._cell), self._random)
                yield Trial(f"{sketch.name} with atoms {spacing / self._bicrystal.distance:.2g} apart", slab)
        while True:
            yield Trial("a new cut", self._cut(self._cell))

    def _regular_starts(self, sources: Sequence[Source]) -> Iterator[tuple[Sketch, float]]:
        """The plain and the mirrored bicrystal, the sources, and the plain one less shares of a plane."""
        bicrystal, unit = self._bicrystal, self._bicrystal.distance
        prism, depth = Supercell().prism(bicrystal.edges), CORE_SHARE * self._depths.free
        plain, plane = plain_cuts(bicrystal.grains, prism, depth), bicrystal.atoms_in_a_plane(prism.area)
        if not bicrystal.is_one_element:
            yield whole_planes(bicrystal, prism, depth), _WHOLE_PLANES * unit
        if self._has_dense_planes:
            first = _WHOLE_PLANES
        else:
            first = _LARGE_CUT_SPACINGS[0] if self.is_large else _SPACINGS[0]
        yield from ((sketch, first * unit) for sketch in plain)
        sketches = [source(prism, depth) for source in sources]
        yield from ((sketch, _SPACINGS[0] * unit) for sketch in sketches)
        for share in _SHARES if plane > _SPARSE_PLANE and bicrystal.is_one_element else ():
            yield plain[0], plain[0].spacing_to_remove(max(1, round(share * plane)))
        for spacing, sketch in itertools.product(
            _SPACINGS[1:], sketches if self.is_large else [*plain, *sketches]
        ):
            yield sketch, spacing * unit

    def _cut(self, supercell: Supercell) -> Slab:
        bicrystal, depth = self._bicrystal, CORE_SHARE * self._depths.free
        origins = np.array([each.lattice @ self._random.random(3) for each in bicrystal.grains])
        sketch = Cut("a new cut", bicrystal.grains, origins, supercell.prism(bicrystal.edges), depth)
        spacing = (
            self._random.uniform(*(_LARGE_CUT_SPACINGS if self.is_large else _CUT_SPACINGS))
            * bicrystal.distance
        )
        return Slab.cut(bicrystal, supercell, self._depths, sketch, spacing)

    def _most_repeats(self) -> int:
        return (
            min(int(_AREA_GROWTH * np.sqrt(self._count) / self._area), _MOST_REPEATS)
            if self._may_widen
            else 1
        )

    def _wider(self, cell: Supercell) -> Supercell | None:
        """A larger supercell that holds this one, if one is in reach. Small and compact ones are likelier."""
        factors = np.arange(2, self._most_repeats() // cell.size + 1)
        if not len(factors):
            return None
        size = cell.size * int(factors[self._drawn(factors**-1.5)])
        shapes = [each for each in of_size(size) if each.holds(cell)]
        return shapes[self._drawn(np.array([self._tour.aspect(each) ** -2 for each in shapes]))]

    def _drawn(self, weights: np.ndarray) -> int:
        return int(self._random.choice(len(weights), p=weights / weights.sum()))

    def _plane(self, slab: Slab) -> int:
        return self._bicrystal.atoms_in_a_plane(slab.prism.area)

    def _change(self, slab: Slab) -> int:
        """How many atoms to add or remove: up to half a plane, and more often few."""
        most = max(1.0, self._plane(slab) / 2, self._area * slab.supercell.size / _AREA_FOR_AN_ATOM)
        return int((most + 1) ** self._random.random())

    def _cooling(self, heats: tuple[float, float], length: float = 1) -> Cooling:
        heats, steps = (_LARGE_HEATS, _LARGE_STEPS) if self.is_large else (heats, _STEPS)
        steps = round(length * steps * np.sqrt(1 + 3 * self._count / _TRIALS_TO_DOUBLE))
        hot, seed = round(self._random.uniform(*heats), 2), int(self._random.integers(1 << 29))
        return self._bicrystal.cooling(hot=hot, steps=steps, seed=seed)
