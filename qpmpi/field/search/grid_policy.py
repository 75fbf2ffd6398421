"""What the grids of a run tell of its error, and which grid comes next. It deals in scalars only.

After each grid the residual gives the *gain*: the energy that the next modes, and wider layers, would yield.
The whole error is a multiple of that, since the field follows those modes and further ones lie beyond them.
The constants here come from `tools/bench errors`.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qpmpi.case.schema import DEFAULT_ACCURACY, GridKeys
from qpmpi.crystallography.regions import Ellipsoid
from qpmpi.field.solver.grid import Resolution
from qpmpi.field.solver.problem import Problem

_BULK_SHARE = 0.1  # of the allowed error, for the bulk waves that the first grid leaves out
_FIRST_EXTENT = 15.7  # in x, of the first modes of the interface
_PADDING = 5.3
# A new grid leaves this share of the gain untaken, or what would make this share of the allowed error.
_FALL, _AIM = 0.04, 0.2
_WAVE_NUMBER_STEP, _PADDING_STEP = 0.3, 1.08
_MOST_GRIDS = 60
# The error over the gain, by the number of internal dimensions
_MULTIPLES = (3.0, 5.5, 5.0, 4.0, 3.5)
_CHOSEN = (0.85, 0.75, 0.55, 0.28, 0.17)  # likewise: the share of an ellipsoid of modes that they take
# With two of them, the gain can stay low over several grids while the energy falls on. The error is then
# taken to be 1% for the modes within the reach below, to fall as a power of their number, but not to pass
# this multiple.
_PLATEAU_DECAY, _PLATEAU_MULTIPLE = 0.9, 25.0
# The multiple also grows as the square of the share of the gain that is left when the modes double, from a
# healthy share on. It stays at its greatest once the gain has risen, which shows a reconstruction.
_HEALTHY_FALL, _RISE, _STALLED_MULTIPLE = 0.5, 1.5, 14.0
_SPOILT = 0.3  # a gain of which aliases make this share tells nothing of how it falls
_EXPLOITED = 0.05  # aliases that make this share of the energy have led the minimiser to a false state
_SMALL = 20_000  # modes times the half-width: below this, layers save less than they cost
# Within this distance in the plane, and this reach, two grains' waves make patches of a coincidence. Those
# can reconstruct, by a few percent of the energy, but only once there are modes to the further reach.
_NEAR, _NEAR_REACH, _LOCKING_REACH, _LOCKING_GAIN = 0.03, 9.0, 13.0, 0.03
_LOCKING_ACCURACY = 2e-4
# So many times the modes show a reconstruction that no near coincidence announces: as a gain that has risen,
# or that is still above this share of the energy.
_THOROUGH, _HEALTHY_GAIN = 3, 1e-3
_FLANK, _FLANK_REACH = 0.1, 5.0  # as above, but for a low Sigma, on whose flanks that happens too
_SHORT_MOIRE = 0.385  # and where the grains' main waves are this far apart: from a [100] twist of 32 degrees


class SolvedGrid(NamedTuple):
    modes: int
    gain: float


class Measured(NamedTuple):
    """What one solved grid and its residual say. Energies are for unit area."""

    modes: int  # one of each pair k, -k
    excess_energy: float
    gain: float  # what the next modes, and wider layers, would yield
    degree_gain: float
    alias_gain: float
    alias_energy: float
    stopping_error: float


class Region(NamedTuple):
    """The arguments of `Bicrystal.modes_within`."""

    wave_number: float
    reach: float
    across: float | None = None


class NextGrid(NamedTuple):
    resolution: Resolution
    left_over: float | None  # the gain that its modes may leave untaken; None keeps the present modes
    most_modes: float = math.inf  # it leaves more of the gain rather than pass this many


class Decision(NamedTuple):
    solved: SolvedGrid
    estimate: float  # of the relative error
    following: NextGrid | None = None  # None if the refinement is over
    needed: float = 0.0  # how many modes the accuracy will take, if that can be told
    shortfall: str | None = None  # why no grid gives the accuracy
    is_false: bool = False  # whether aliases have misled the field, so that it must be solved again


@dataclass(frozen=True, eq=False)
class GridPolicy:
    problem: Problem
    keys: GridKeys
    thorough: bool | None = None  # whether to look further for a reconstruction; None asks the geometry

    @property
    def accuracy(self) -> float | None:
        """None for a fixed grid."""
        return None if self.keys.degree else self._wanted

    @cached_property
    def resolution(self) -> Resolution:
        """That of the first grid. It holds the products of two main waves, and nearly all of the bulks."""
        problem = self.problem
        across = np.abs(problem.bicrystal.waves.vectors[:, 0])
        wave_number = 2 * self._main_wave_number
        while problem.wave_energies[across > wave_number].sum() > self.bulk_allowance:
            wave_number += 0.1
        return Resolution(wave_number, _PADDING + 0.2 * self._digits, 0.3 * self.bulk_allowance)

    @cached_property
    def first_regions(self) -> list[Region]:
        """The first grid has the lowest products of the grains' waves, and further ones that are soft."""
        internal, unit = self.problem.bicrystal.internal_dimension, self._main_wave_number
        wave_number = 1.15 * self.resolution.wave_number
        if not internal:
            return [Region(wave_number, 1e3)]
        reach = max(1.6 * wave_number, min(0.25 / self.problem.moire, self._reach(self._wanted) / 2))
        soft_reach = (
            (_LOCKING_REACH if internal <= 2 else 6) * unit * min(DEFAULT_ACCURACY / self._wanted, 1) ** 0.25
        )
        return [Region(wave_number, min(reach, 1e3)), Region(1.5 * unit, soft_reach, 2.5 * unit)]

    def first_extent(self, modes: int) -> float:
        """How far in x the first grid's modes reach, given how many they are."""
        extent = max(_FIRST_EXTENT, 1 / self.problem.moire)
        if self.problem.bicrystal.internal_dimension:
            return extent
        # The modes are few, and one grid is cheaper than two.
        return math.inf if modes * self.problem.half_width < _SMALL else (2 + self._digits) * extent

    @cached_property
    def expected_modes(self) -> float:
        """About how many modes the last grid will have, one of each pair k, -k."""
        bicrystal = self.problem.bicrystal
        if bicrystal.dimension == 0:
            return 1.0
        form = bicrystal.metric(1.25 * self.resolution.wave_number, self._reach(self._wanted))
        return Ellipsoid(form).estimate() * _CHOSEN[min(bicrystal.internal_dimension, len(_CHOSEN) - 1)]

    def after(
        self,
        measured: Measured,
        resolution: Resolution,
        before: list[SolvedGrid],
        *,
        least_modes: float = 0,
        most_aliasing: float | None = None,
    ) -> Decision:
        """Judge a solved grid, given those ``before`` it."""
        problem, count, gain = self.problem, measured.modes, measured.gain
        scale = problem.error_scale(measured.excess_energy)
        allowed = self._wanted * scale
        aliasing, degree = (
            0.2 * abs(measured.alias_energy) + 2 * measured.alias_gain,
            2 * measured.degree_gain,
        )
        is_spoilt = bool(before) and measured.alias_gain > _SPOILT * gain
        solved = SolvedGrid(count, min(gain, before[-1].gain) if is_spoilt else gain)
        multiple = self._multiple(solved, before, scale)
        locking = min(_LOCKING_GAIN * scale, 1000 * gain) * (count < self._locking_modes)
        error = multiple * gain + aliasing + degree + problem.bulk_error + measured.stopping_error
        estimate = (error + locking) / scale
        if problem.bulk_error > allowed / 2:
            known = f"the bulk phases are only known to {problem.bulk_error / scale:.2g} of it"
            return Decision(solved, estimate, shortfall=known)
        # Each further grid only lets more of an unstable grain transform, so there is no limit to approach.
        is_endless = bool(problem.bicrystal.internal_dimension and problem.unstable_grains)
        is_false = aliasing > scale * (most_aliasing or max(_EXPLOITED, self._wanted))
        is_accurate = estimate <= self._wanted and count >= least_modes and not is_false
        if is_accurate or (is_endless and (before and count >= 2 * self.expected_modes)):
            return Decision(solved, estimate)
        if len(before) >= _MOST_GRIDS:
            return Decision(solved, estimate, shortfall="the energy does not settle as the grid is refined")

        enough = _AIM * allowed / multiple if error > allowed else 0.0
        left_over = max(_FALL * gain, enough, 1e-6 * allowed)
        # Aliases that outweigh the gain have spoilt the residual, so the same modes get a finer lattice.
        is_aliased = is_false or measured.alias_gain >= gain > enough
        coming = max(allowed, multiple * gain / 2)
        wave_number, padding, hazard = resolution
        wave_number += _WAVE_NUMBER_STEP * self._main_wave_number * (degree > 0.15 * coming)
        if is_aliased or aliasing > 0.2 * coming:
            padding, hazard = padding * _PADDING_STEP, hazard / 2
        following = NextGrid(
            Resolution(wave_number, padding, hazard), left_over if gain > enough and not is_aliased else None
        )
        needed = 0.0
        if count > 8 * self.expected_modes and problem.bicrystal.internal_dimension:
            growth = min(multiple * solved.gain / allowed, 1e6) ** (1 / self._decay([*before, solved]))
            needed = count * growth
        return Decision(solved, estimate, following, needed, is_false=is_false)

    def settling(self, modes: int) -> float | None:
        """The accuracy to which the minimisation on a grid is taken. A reconstruction grows only slowly."""
        if self.accuracy is not None and 0.5 * self._locking_modes < modes < 2 * self._locking_modes:
            return min(self.accuracy, _LOCKING_ACCURACY)
        return self.accuracy

    def _multiple(self, solved: SolvedGrid, before: list[SolvedGrid], scale: float) -> float:
        """The error over the gain."""
        bicrystal = self.problem.bicrystal
        least = _MULTIPLES[min(bicrystal.internal_dimension, len(_MULTIPLES) - 1)]
        if bicrystal.internal_dimension != 2 or not solved.gain:
            return least
        if self._is_reconstructing([*before, solved], scale):
            least = _STALLED_MULTIPLE
        elif earlier := [grid for grid in before if grid.modes < 0.7 * solved.modes and grid.gain]:
            fall = (solved.gain / earlier[-1].gain) ** (1 / math.log2(solved.modes / earlier[-1].modes))
            least = float(np.clip(least * (fall / _HEALTHY_FALL) ** 2, least, _STALLED_MULTIPLE))
        envelope = DEFAULT_ACCURACY * (self._plateau_modes / solved.modes) ** _PLATEAU_DECAY
        return float(np.clip(envelope * scale / solved.gain, least, _PLATEAU_MULTIPLE))

    def _is_reconstructing(self, solved: list[SolvedGrid], scale: float) -> bool:
        fine = [grid for grid in solved if self._is_thorough and grid.modes >= self._locking_modes > 0]
        return any(grid.gain > _HEALTHY_GAIN * scale for grid in fine) or any(
            later.gain > _RISE * grid.gain for grid, later in itertools.pairwise(solved)
        )

    def _decay(self, solved: list[SolvedGrid]) -> float:
        """The gain falls as this power of the number of modes."""
        first, last = solved[max(0, len(solved) - 4)], solved[-1]
        if last.modes < 1.2 * first.modes or min(first.gain, last.gain) <= 0:
            return 1.0
        return float(np.clip(math.log(first.gain / last.gain) / math.log(last.modes / first.modes), 0.6, 2))

    @property
    def _wanted(self) -> float:
        return self.keys.accuracy or DEFAULT_ACCURACY

    @property
    def _digits(self) -> float:
        """How many more than by default are wanted."""
        return max(0.0, math.log10(DEFAULT_ACCURACY / self._wanted))

    @property
    def _main_wave_number(self) -> float:
        return max(self.problem.model.wave_numbers)

    @property
    def bulk_allowance(self) -> float:
        # The excess energy is not known yet. It is seldom below twice the least error scale.
        return _BULK_SHARE * self._wanted * self.problem.error_scale(0)

    def _reach(self, accuracy: float) -> float:
        """The internal wave number that an accuracy calls for. A dislocation's core must be resolved within a
        cell of the moire pattern."""
        internal = self.problem.bicrystal.internal_dimension
        if not internal:
            return 1e3
        power = min(min(internal, 2) / 4, 1.4 / internal)
        return ((16 if internal <= 2 else 13.5) + 0.4 / self.problem.moire) * (
            DEFAULT_ACCURACY / accuracy
        ) ** power

    @cached_property
    def _locking_modes(self) -> float:
        """How many modes it takes to see whether the patches of a nearby coincidence reconstruct."""
        bicrystal, unit = self.problem.bicrystal, self._main_wave_number
        if not 0 < bicrystal.internal_dimension <= 2 or self.problem.moire < 3 * _NEAR * unit:
            return 0.0
        if self._is_thorough:
            return _THOROUGH * self._plateau_modes
        return self._plateau_modes if self._has_beat(_NEAR, _NEAR_REACH) else 0.0

    @cached_property
    def _is_thorough(self) -> bool:
        if self.problem.bicrystal.internal_dimension != 2:
            return False
        if self.thorough is not None:
            return self.thorough
        moire = self.problem.moire / self._main_wave_number
        if moire <= _FLANK or self._has_beat(_NEAR, _NEAR_REACH):
            return False
        return moire >= _SHORT_MOIRE or self._has_beat(_FLANK, _FLANK_REACH)

    def _has_beat(self, distance: float, reach: float) -> bool:
        """Whether two waves of the grains, within this reach, are so near each other in the plane."""
        unit = self._main_wave_number
        return len(self.problem.bicrystal.modes_within(distance * unit, reach * unit, across=2.5 * unit)) > 1

    @cached_property
    def _plateau_modes(self) -> float:
        bicrystal, unit = self.problem.bicrystal, self._main_wave_number
        if not bicrystal.left.basis.shape[1] == bicrystal.right.basis.shape[1] == 3:
            return 0.0  # only crystals have shown a plateau
        return Ellipsoid(bicrystal.metric(2.8 * unit, _LOCKING_REACH * unit)).estimate()
