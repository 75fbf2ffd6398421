"""Which grid a solve begins on, whether a solved one is fine enough, and which comes next.

It deals in scalars only. `extrapolation` says what the grids tell of their limit, and `refinement` makes the
sets of modes. Beyond the first, the chain of grids follows from the field alone, so that a tighter request
goes the way of a looser one, and further.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from qpmpi.case.schema import DEFAULT_ACCURACY, GridKeys
from qpmpi.crystallography.regions import Ellipsoid
from qpmpi.field.search.calibration import CONSTANTS
from qpmpi.field.search.extrapolation import Constants, SolvedGrid, continued, extrapolate, modes_for
from qpmpi.field.solver.grid import Resolution
from qpmpi.field.solver.problem import Problem

_BULK_SHARE = 0.1  # of the allowed error, for the bulk waves that the first grid leaves out
_FIRST_EXTENT = 15.7  # in x, of the first modes of the interface
_PADDING = 5.3
_MOST_FIRST_MODES = 3000  # that a long moire pattern may add; the residual finds further ones more cheaply
_SMALL = 20_000  # modes times the half-width: below this, layers save less than they cost

# A new grid leaves untaken this share of what the one after it is expected to gain, since the weakest modes
# that are known yield less than the best that are not. It is kept within these shares of the present gain.
_LEFT_OVER, _LEFT_OVER_RANGE = 0.25, (0.04, 0.2)
_LEAST_GROWTH, _SPARE_MODES = 1.25, 1.2  # of a last grid that is cut to size
_WAVE_NUMBER_STEP, _PADDING_STEP = 0.3, math.sqrt(1.08)
# Times the gain. With more of either, the next grid has a finer resolution.
_MOST_DEGREE_GAIN, _MOST_ALIASING = 0.1, 0.15
_DEGREE_DOUBT = 12  # times the gain of a slightly higher degree, which a soft field can far outdo
_NEGLIGIBLE = 1e-3  # of the doubt; a gain below it is worth no more modes
_SPOILT = 0.2  # a gain of which aliases make this share tells nothing of how it falls
_HARMLESS = 0.5  # aliases below this share of the gain, or of the allowed error, need no second solve
_EXPLOITED = 0.05  # aliases that make this share of the energy have led the minimiser to a false state
# A minimiser that takes long may be on its way to one. After so many iterations its aliases are measured.
_ALIAS_CHECKS = frozenset(round(24 * 1.5**power) for power in range(20))
_MOST_GRIDS = 60
# The next minimisation's accuracy is this times the relative gain. It leaves a twentieth of that accuracy.
_SETTLING = 3
_FINEST_SETTLING = 2e-4  # the relative accuracy to which a small gain can drive the minimiser

_CHOSEN = (0.85, 0.75, 0.55, 0.28, 0.25)  # by internal dimensions: the share of an ellipsoid that runs take
_GENERAL_POWER = 1.4  # by which the modes grow with the accuracy, for three or more internal dimensions


class Measured(NamedTuple):
    """What one solved grid and its residual say. Energies are for unit area."""

    modes: int  # one of each pair k, -k
    excess_energy: float
    gain: float  # what the next modes, and wider layers, would yield
    degree_gain: float
    alias_gain: float
    alias_energy: float
    stopping_error: float


class Goal(Struct, frozen=True):
    """For a solve that is after the limit of fine grids, rather than the energy of its own field."""

    doubt: float = math.inf  # at which it ends; absolute, and with the stopping error
    final_doubt: float = math.inf  # that later solves are to reach
    earlier: tuple[SolvedGrid, ...] = ()  # the grids of its start, whose last it begins on
    most_grids: float = math.inf  # it ends with so many, the earlier ones included, whatever its doubt

    @property
    def goes_on(self) -> bool:
        """Whether it refines a solved state, which has found the strain across its slab already."""
        return bool(self.earlier) and self.doubt < math.inf


class Limit(Struct, frozen=True):
    """The excess energy on ever finer grids."""

    energy: float
    doubt: float  # absolute, and without the stopping error
    is_stalled: bool  # the gain follows no power law, so the doubt is no bound
    grids: tuple[SolvedGrid, ...]  # that it was found from


class Region(NamedTuple):
    """The arguments of `Bicrystal.modes_within`."""

    wave_number: float
    reach: float
    across: float | None = None


class NextGrid(NamedTuple):
    resolution: Resolution
    left_over: float | None  # the gain that its modes may leave untaken; None keeps the present modes
    most_modes: float = math.inf  # it leaves more of the gain rather than pass this many


class AliasCheck(NamedTuple):
    """If the lattices of this resolution add more than so much to the energy, the solve moves to them."""

    resolution: Resolution
    most_energy: float


class Decision(NamedTuple):
    solved: SolvedGrid
    limit: Limit
    estimate: float  # of the relative error of the field's own energy
    following: NextGrid | None = None  # None if the refinement is over
    needed: float = 0.0  # a forecast of the modes that the request will take in the end
    shortfall: str | None = None  # why no grid gives the accuracy
    is_aliased: bool = False  # whether aliases have misled the field, so that it must be solved again


@dataclass(frozen=True, eq=False)
class GridPolicy:
    problem: Problem
    keys: GridKeys
    goal: Goal | None = None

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
        return Resolution(
            wave_number,
            _PADDING + 0.2 * (self._digits + max(problem.bicrystal.dimension - 4, 0)),
            0.3 * self.bulk_allowance,
        )

    @property
    def bulk_allowance(self) -> float:
        # The excess energy is not known yet. It is seldom below twice the least error scale.
        return _BULK_SHARE * self._wanted * self.problem.error_scale(0)

    @cached_property
    def first_regions(self) -> list[Region]:
        """The first grid has the lowest products of the grains' waves, and further ones that are soft."""
        internal, unit = self.problem.bicrystal.internal_dimension, self._main_wave_number
        wave_number = 1.15 * self.resolution.wave_number
        if not internal:
            return [Region(wave_number, 1e3)]
        least = 1.6 * wave_number
        reach = min(0.25 / self.problem.moire, self._reach / 2, 1e3)
        while reach > least and self._count(Region(wave_number, reach)) > _MOST_FIRST_MODES:
            reach *= 0.9
        soft_reach = (13 if internal <= 2 else 6) * unit * min(DEFAULT_ACCURACY / self._wanted, 1) ** 0.25
        return [Region(wave_number, max(reach, least)), Region(1.5 * unit, soft_reach, 2.5 * unit)]

    def first_extent(self, modes: int) -> float:
        """How far in x the first grid's modes reach, given how many they are."""
        extent = max(_FIRST_EXTENT, 1 / self.problem.moire)
        if self.problem.bicrystal.internal_dimension:
            return extent
        # The modes are few, and one grid is cheaper than two.
        return math.inf if modes * self.problem.half_width < _SMALL else (2 + self._digits) * extent

    @cached_property
    def expected_modes(self) -> float:
        """About how many modes the last grid will have, one of each pair k, -k.

        A solve with a goal gives an answer from any grid, so it counts only on its first.
        """
        bicrystal = self.problem.bicrystal
        if bicrystal.dimension == 0:
            return 1.0
        if self.goal:
            return (
                self.goal.earlier[-1].modes
                if self.goal.earlier
                else sum(map(self._count, self.first_regions))
            )
        modes = _CHOSEN[min(bicrystal.internal_dimension, len(_CHOSEN) - 1)]
        if bicrystal.internal_dimension > 2:  # the gain falls too slowly for any reach to tell the accuracy
            usual = GridPolicy(self.problem, GridKeys())
            modes *= usual._count(Region(1.25 * usual.resolution.wave_number, usual._reach))
            return float(modes * (DEFAULT_ACCURACY / self._wanted) ** _GENERAL_POWER)
        modes *= self._count(Region(1.25 * self.resolution.wave_number, self._reach))
        # Short of this, a reconstruction could hide more than the error allows.
        checked = 1.5 * self._constants.hiding * (DEFAULT_ACCURACY / self._wanted) ** (2 / 3)
        return float(max(modes, checked)) if self._wanted < 0.03 else modes

    def settling(self, before: Sequence[SolvedGrid]) -> float | None:
        """The accuracy to which the minimisation is taken, after these grids.

        The check compares small falls of the energy, so the minimiser must leave less than the gain.
        """
        grids = self._chain(before)
        if self.accuracy is None or not grids:
            return self.accuracy
        gain = grids[-1].gain / self.problem.error_scale(grids[-1].energy)
        return min(self.accuracy, max(_SETTLING * gain, _FINEST_SETTLING))

    def alias_check(
        self, before: Sequence[SolvedGrid], resolution: Resolution, iterations: int
    ) -> AliasCheck | None:
        """The one that is due after so many iterations on a grid, if any."""
        if iterations not in _ALIAS_CHECKS or not (grids := self._chain(before)):
            return None
        scale = self.problem.error_scale(grids[-1].energy)
        most = _HARMLESS * (grids[-1].gain + DEFAULT_ACCURACY * scale)
        return AliasCheck(_with_finer_lattices(resolution, steps=1), most)

    def after(
        self,
        measured: Measured,
        resolution: Resolution,
        before: list[SolvedGrid],
        *,
        least_modes: float = 0,
    ) -> Decision:
        """Judge a solved grid, given those ``before`` it."""
        problem, energy = self.problem, measured.excess_energy + measured.alias_energy
        scale, is_aliased = problem.error_scale(measured.excess_energy), self._is_aliased(measured)
        solved, limit = self._limit(measured, before, scale)
        error = abs(energy - limit.energy) + limit.doubt + measured.stopping_error
        decision = Decision(solved, limit, error / scale)
        if problem.bulk_error > self._wanted * scale / 2:
            known = f"the bulk phases are only known to {problem.bulk_error / scale:.2g} of it"
            return decision._replace(shortfall=known)

        allowed = final = self._wanted * scale
        if self.goal:
            error, allowed, final = (
                limit.doubt + measured.stopping_error,
                self.goal.doubt,
                self.goal.final_doubt,
            )
        has_enough = error <= allowed or bool(self.goal and len(limit.grids) >= self.goal.most_grids)
        is_accurate = has_enough and measured.modes >= least_modes and not is_aliased
        # Each further grid only lets more of an unstable grain transform, so there is no limit to approach.
        is_endless = bool(problem.bicrystal.internal_dimension and problem.unstable_grains)
        if is_accurate or (is_endless and before and measured.modes >= 2 * self.expected_modes):
            return decision
        if len(before) >= _MOST_GRIDS:
            return decision._replace(shortfall="the energy does not settle as the grid is refined")

        needed = modes_for(limit.grids, error / final)
        following = NextGrid(self._next_resolution(measured, resolution), self._left_over(measured, limit))
        if not self.goal and problem.bicrystal.internal_dimension and error > allowed:
            following = following._replace(
                most_modes=max(_SPARE_MODES * needed, _LEAST_GROWTH * measured.modes)
            )
        return decision._replace(following=following, needed=needed, is_aliased=is_aliased)

    def _limit(self, measured: Measured, before: list[SolvedGrid], scale: float) -> tuple[SolvedGrid, Limit]:
        """The grid as it would be with no aliases and a higher degree, and the limit that it points to."""
        flaws = 2 * measured.alias_gain + measured.degree_gain
        energy = measured.excess_energy + measured.alias_energy - flaws
        solved = SolvedGrid(
            measured.modes, max(measured.gain - measured.alias_gain, measured.gain / 2), energy, is_sound=True
        )
        grids = self._chain([*before, solved])
        found = extrapolate(grids, self._constants, scale)
        of_flaws = _aliasing(measured) + _DEGREE_DOUBT * measured.degree_gain + self.problem.bulk_error
        if self._is_aliased(measured) or measured.alias_gain > _SPOILT * measured.gain:
            solved = solved._replace(is_sound=False)
        return solved, Limit(found.energy, found.doubt + of_flaws, found.is_stalled, (*grids[:-1], solved))

    def _next_resolution(self, measured: Measured, resolution: Resolution) -> Resolution:
        """It is finer wherever its error is not small beside the gain."""
        if measured.degree_gain > _MOST_DEGREE_GAIN * measured.gain:
            wave_number = resolution.wave_number + _WAVE_NUMBER_STEP * self._main_wave_number
            resolution = resolution._replace(wave_number=wave_number)
        if self._is_aliased(measured) or measured.alias_gain > _HARMLESS * measured.gain:
            return _with_finer_lattices(resolution, steps=2)
        if _aliasing(measured) > _MOST_ALIASING * measured.gain:
            return _with_finer_lattices(resolution, steps=1)
        return resolution

    def _left_over(self, measured: Measured, limit: Limit) -> float | None:
        """None where aliases have spoilt the residual, or where the gain is worth no more modes."""
        gain = measured.gain
        if self._is_aliased(measured) or measured.alias_gain >= gain or gain < _NEGLIGIBLE * limit.doubt:
            return None
        before = limit.grids[-2].gain if len(limit.grids) > 1 else 0.0
        if not before:
            return _LEFT_OVER_RANGE[0] * gain
        # A few soft modes can make the gain leap, which is no reason to drop others.
        return min(gain, before) * float(np.clip(_LEFT_OVER * gain / before, *_LEFT_OVER_RANGE))

    def _chain(self, grids: Sequence[SolvedGrid]) -> list[SolvedGrid]:
        """The sound ones of this solve's grids, after those of its start."""
        return continued(self.goal.earlier if self.goal else (), grids)

    def _is_aliased(self, measured: Measured) -> bool:
        """Whether aliases have led to a false state, or matter to the accuracy and rival the gain."""
        scale = self.problem.error_scale(measured.excess_energy)
        harmless = _HARMLESS * max(measured.gain, self._wanted * scale)
        return _aliasing(measured) > min(harmless, max(_EXPLOITED, self._wanted) * scale)

    def _count(self, region: Region) -> float:
        return Ellipsoid(self.problem.bicrystal.metric(*region)).estimate()

    @property
    def _constants(self) -> Constants:
        return CONSTANTS[min(self.problem.bicrystal.internal_dimension, len(CONSTANTS) - 1)]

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
    def _reach(self) -> float:
        """The internal wave number that the accuracy calls for. A dislocation's core must be resolved within
        a cell of the moire pattern."""
        internal = self.problem.bicrystal.internal_dimension
        if not internal:
            return 1e3
        power = min(min(internal, 2) / 4, 1.4 / internal)
        at_default = (16 if internal <= 2 else 13.5) + 0.4 / self.problem.moire
        return float(at_default * (DEFAULT_ACCURACY / self._wanted) ** power)


def _aliasing(measured: Measured) -> float:
    """The doubt that the lattices' aliases leave in the energy."""
    return 0.2 * abs(measured.alias_energy) + measured.alias_gain


def _with_finer_lattices(resolution: Resolution, steps: int) -> Resolution:
    wave_number, padding, aliasing = resolution
    return Resolution(wave_number, padding * _PADDING_STEP**steps, aliasing / 2)
