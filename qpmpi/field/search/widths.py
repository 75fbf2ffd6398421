"""Which widths a slab is given, and how much its energy can still fall beyond the last. All in units of a.

A moire pattern of wave number q strains the grains to a depth of about 1 / q. Between clamped ends, the
energy that this strain releases is the share tanh(q L) of that in two half-spaces.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from qpmpi.crystallography.vicinal import nearest_special, slowest_beat, wave_unit
from qpmpi.field.solver.problem import Problem

WIDEST = 100.0

_NARROWEST, _WIDENING = 4.0, 1.5
_SLOWEST_DECAY = 0.6  # times q, since the grains are anisotropic
# How many depths 1 / q the first slab holds: of the dislocations between two grains that nearly agree, whose
# energy is mostly strain, and of any other pattern.
_LOW_ANGLE_DEPTHS, _OTHER_DEPTHS = 3.5, 1.5
_SLOW_BEAT = 0.1  # in units of `wave_unit`; the strain of a faster one fits into the narrowest slab
_DECAY = (0.2, 0.75)  # each widening is taken to gain between these fractions of the one before
_MOST_SERIES = _DECAY[1] / (1 - _DECAY[1])
_STRAINED = 0.1  # the share of the energy that is taken to be the clamped strain's, until it is measured

#: Half widths with their energies, from any zero, the narrowest first
Slabs = Sequence[tuple[float, float]]


class Widths:
    def __init__(self, problem: Problem, widest: float) -> None:
        bicrystal, self._widest = problem.bicrystal, widest
        self.first, self._rate, self._first_decay = _NARROWEST, math.inf, 0.5
        self._main_depth = 1 / problem.moire / bicrystal.lattice_constant
        if len(bicrystal.left.internal) or len(bicrystal.right.internal):
            return  # a quasicrystal has beats of every length
        bases, length = (bicrystal.left.basis, bicrystal.right.basis), bicrystal.lattice_constant
        beat, depth = slowest_beat(*bases), _OTHER_DEPTHS / problem.moire
        # A general boundary has no rival states to rank, so it can find its width on the way.
        if bicrystal.internal_dimension <= 2:
            depth = _LOW_ANGLE_DEPTHS / problem.moire
            if _NARROWEST < depth / length < widest / _WIDENING**2:
                self._first_decay = _DECAY[0]  # the strain is the main waves', and has all but died away
            if widest == WIDEST:
                if vicinal := nearest_special(*bases, _SLOW_BEAT * wave_unit(*bases)):
                    beat = min(beat, vicinal.beat)
                depth = max(depth, _OTHER_DEPTHS / beat)
        self.first = float(np.clip(math.ceil(depth / length), _NARROWEST, widest / _WIDENING**2))
        self._rate = _SLOWEST_DECAY * beat * length

    @property
    def likely(self) -> float:
        """The half width that a search is expected to end at."""
        return min(max(_WIDENING * self.first, _LOW_ANGLE_DEPTHS * self._main_depth), self._widest)

    def after(self, width: float) -> float | None:
        """The next half width, or None if there is no wider slab."""
        return _WIDENING * width if _WIDENING * width <= 1.001 * self._widest else None

    def remaining(self, slabs: Slabs, energy: float) -> float:
        """The rest of the geometric series that the changes begin, or of the slowest strain if that is more.

        After only one change, the series is taken to halve, unless the first slab was made deep enough for
        its strain. Changes that fall faster than by half are not the slowest strain's, which would keep up.
        """
        gains = _gains(slabs)
        if not gains:
            return _STRAINED * energy
        decay = self._first_decay
        if len(gains) > 1 and gains[-2]:
            decay = float(np.clip(gains[-1] / gains[-2], *_DECAY))
        series = decay / (1 - decay)
        narrow, wide = (math.tanh(self._rate * width) for width, _ in slabs[-2:])
        if wide == 1 or (len(gains) > 1 and decay < 0.5):
            return gains[-1] * series
        return gains[-1] * max(series, min((1 - wide) / (wide - narrow), _MOST_SERIES))

    def keeps_falling(self, slabs: Slabs) -> bool:
        """Whether the changes do not shrink, although the strain has had room to die away."""
        gains = _gains(slabs)
        if len(gains) < 3 or self._rate * slabs[-3][0] < 1 or slabs[-1][1] > slabs[-2][1]:
            return False
        return gains[-1] > _DECAY[1] * gains[-2] > _DECAY[1] ** 2 * gains[-3]


def _gains(slabs: Slabs) -> list[float]:
    return [abs(narrow - wide) for (_, narrow), (_, wide) in itertools.pairwise(slabs)]
