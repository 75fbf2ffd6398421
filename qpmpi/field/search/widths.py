"""Which widths a slab is given, and how much its energy can still fall beyond the last. All in units of a.

A moire pattern of wave number q strains the grains to a depth of about 1 / q. Between clamped ends, the
energy that this strain releases is the share tanh(q L) of that in two half-spaces.
"""

import itertools
import math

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

#: Half widths with their energies, the narrowest first
Solved = list[tuple[float, float]]


class Widths:
    def __init__(self, problem: Problem, widest: float) -> None:
        bicrystal, self._widest = problem.bicrystal, widest
        self.first, self._rate = _NARROWEST, math.inf
        if len(bicrystal.left.internal) or len(bicrystal.right.internal):
            return  # a quasicrystal has beats of every length
        bases, length = (bicrystal.left.basis, bicrystal.right.basis), bicrystal.lattice_constant
        beat, depth = slowest_beat(*bases), _LOW_ANGLE_DEPTHS / problem.moire
        # In a general boundary, waves that nearly agree by chance hold too little energy to start wide for.
        if bicrystal.internal_dimension <= 2 and widest == WIDEST:
            if vicinal := nearest_special(*bases, _SLOW_BEAT * wave_unit(*bases)):
                beat = min(beat, vicinal.beat)
            depth = max(depth, _OTHER_DEPTHS / beat)
        self.first = float(np.clip(math.ceil(depth / length), _NARROWEST, widest / _WIDENING**2))
        self._rate = _SLOWEST_DECAY * beat * length

    def following(self, solved: Solved, allowed: float) -> float | None:
        """The next half width, or None if at most ``allowed`` remains or there is no wider slab."""
        last = solved[-1][0]
        if last >= self._widest or (len(solved) > 1 and self.remaining(solved) <= allowed):
            return None
        return min(_WIDENING * last, self._widest)

    def remaining(self, solved: Solved) -> float:
        """The rest of the geometric series that the changes begin, or of the slowest strain if that is more.

        After only one change, the series is taken to halve.
        """
        gains = _gains(solved)
        decay = float(np.clip(gains[-1] / gains[-2], *_DECAY)) if len(gains) > 1 and gains[-2] else 0.5
        narrow, wide = (math.tanh(self._rate * width) for width, _ in solved[-2:])
        return gains[-1] * max(decay / (1 - decay), (1 - wide) / (wide - narrow) if wide < 1 else 0)

    def keeps_falling(self, solved: Solved) -> bool:
        """Whether the changes do not shrink, although the strain has had room to die away."""
        gains = _gains(solved)
        if len(gains) < 3 or self._rate * solved[-3][0] < 1 or solved[-1][1] > solved[-2][1]:
            return False
        return gains[-1] > _DECAY[1] * gains[-2] > _DECAY[1] ** 2 * gains[-3]


def _gains(solved: Solved) -> list[float]:
    return [abs(narrow - wide) for (_, narrow), (_, wide) in itertools.pairwise(solved)]
