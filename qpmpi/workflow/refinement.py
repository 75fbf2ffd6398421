"""Which grids a run solves on, and what they tell of its error.

For a wanted accuracy the physical wave number K, and with it the degree, grows first. That error falls
exponentially, so one step's change of the excess energy measures it. Then the internal reach R grows by a
constant factor. That error falls only as a power of R, so it is the sum of all the changes still to come.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qpmpi.case.schema import DEFAULT_ACCURACY, GridKeys
from qpmpi.native.library import LANES
from qpmpi.solver.problem import Grid, Problem

_WAVE_NUMBER_STEP = 0.4
_MOST_WAVE_NUMBER_STEPS = 25
_WAVE_NUMBER_SHARE = 0.25  # of the accuracy, where there is an internal reach as well
_REACH_GROWTH = 1.4
# Patches that lock into a coincidence lower the energy only once the reach lets them form, so small
# changes on the way to this one are not trusted.
_SAFE_REACH = 16.0
_GREATEST_REACH = 1e5  # beyond any memory; it keeps the forecast's numbers finite
# Each change of the energy is taken to be between these fractions of the one before. 0.6 is R^-1.5.
_DECAY = (0.6, 0.75)
_BEST_DECAY = 0.35


class SolvedGrid(NamedTuple):
    """A grid that has been solved on."""

    wave_number: float
    reach: float
    excess_energy: float


class Verdict(NamedTuple):
    estimate: float | None = None  # of the last rung's relative error
    following: Grid | None = None  # None if the refinement is over
    needed: Grid | None = None  # the grid that the accuracy will take, if that lies further on
    shortfall: str | None = None  # why no grid gives the accuracy


@dataclass(frozen=True, eq=False)
class Refinement:
    problem: Problem
    keys: GridKeys

    @property
    def accuracy(self) -> float | None:
        """None for a fixed grid."""
        return None if self.keys.degree else self._wanted

    @cached_property
    def first(self) -> Grid:
        if self.keys.degree:
            return Grid(self.keys.degree, 2 * self.keys.degree + 1, self.keys.modes)
        wave_number = 2.1 * max(self.problem.model.wave_numbers)  # holds the products of two main waves
        # The excess energy is not known yet. It is seldom below twice the least error scale.
        allowed = 2 * self.problem.error_scale(0) * _WAVE_NUMBER_SHARE * self._wanted
        while self.problem.cut_off(grid := self._grid(wave_number, self._reaches(wave_number)[0])) > allowed:
            wave_number += 0.1
        return grid

    @cached_property
    def expected(self) -> Grid:
        """The largest grid, as far as it can be told without solving."""
        if self.accuracy is None:
            return self.first
        if not self.problem.bicrystal.internal_dimension:
            return self._grid(self.first.wave_number + _WAVE_NUMBER_STEP, self.first.reach)
        return self._grid(self.first.wave_number, self._reaches(self.first.wave_number)[1])

    def after(self, rungs: list[SolvedGrid], *, least_reach: float = 0.0) -> Verdict:
        if self.accuracy is None:
            return Verdict()
        problem, last = self.problem, rungs[-1]
        widened = [rung for rung in rungs if rung.reach == rungs[0].reach]
        wider = self._grid(last.wave_number + _WAVE_NUMBER_STEP, last.reach)
        if len(widened) < 2:
            return Verdict(following=wider)

        narrow, wide = widened[-2:]
        scale = problem.error_scale(last.excess_energy)
        change = abs(wide.excess_energy - narrow.excess_energy) / problem.error_scale(wide.excess_energy)
        # The narrower grid is off by somewhat more than the change, and the wider by much less.
        across = 1.3 * change + problem.cut_off(self._grid(last.wave_number, last.reach)) / scale
        floor = problem.bulk_error / scale
        if floor > self.accuracy / 2:
            return Verdict(across + floor, shortfall=f"the bulk phases are only known to {floor:.2g} of it")
        periodic = not problem.bicrystal.internal_dimension
        if last is wide and across > (self.accuracy - floor) * (1 if periodic else _WAVE_NUMBER_SHARE):
            if len(widened) > _MOST_WAVE_NUMBER_STEPS:
                return Verdict(across + floor, shortfall="the energy does not settle as the grid is refined")
            return Verdict(across + floor if periodic else None, wider)
        if periodic:
            return Verdict(across + floor)
        return self._further([narrow, *rungs[len(widened) :]], across + floor, least_reach)

    def _further(self, rungs: list[SolvedGrid], other_errors: float, least_reach: float) -> Verdict:
        """The verdict on rungs that differ in their reach alone."""
        last, accuracy = rungs[-1], self._wanted
        further = self._grid(last.wave_number, last.reach * _REACH_GROWTH)
        changes = np.abs(np.diff([rung.excess_energy for rung in rungs]))
        changes = (changes / self.problem.error_scale(last.excess_energy)).tolist()
        beyond = round(math.log(last.reach / self.expected.reach, _REACH_GROWTH))
        if self.problem.unstable_grains and changes:
            # Each further grid only lets more of such a grain transform, so there is no series to sum.
            return Verdict(other_errors + changes[-1], further if beyond < 0 else None)
        if len(changes) < 2:
            return Verdict(following=further)

        change = max(changes[-1], _BEST_DECAY * changes[-2])  # one change can be small by chance
        ratio = change / changes[-2] if changes[-2] else 1.0
        decay = float(np.clip(ratio, *_DECAY))
        estimate = other_errors + change * decay / (1 - decay)
        # Before the reach that the moire pattern calls for, small changes may be a plateau.
        if estimate <= accuracy and (beyond >= 0 or (last.reach > _SAFE_REACH and estimate <= accuracy / 3)):
            return Verdict(estimate, further if last.reach < least_reach else None)
        if beyond < 2:
            return Verdict(estimate, further)
        steps = math.ceil(math.log(accuracy / estimate, min(ratio, _DECAY[1])))
        reach = min(last.reach * _REACH_GROWTH**steps, _GREATEST_REACH)
        return Verdict(estimate, further, self._grid(last.wave_number, reach))

    @property
    def _wanted(self) -> float:
        return self.keys.accuracy or DEFAULT_ACCURACY

    def _grid(self, wave_number: float, reach: float) -> Grid:
        # An odd degree fills both parities.
        degree = int(0.8 * wave_number * self.problem.half_width + 8) | 1
        # Only products of the weakest modes alias, so a little padding keeps that far below the other errors.
        padding, nodes = (1.1, 1.2 * degree) if self._wanted >= 1e-4 else (1.3, 1.4 * degree)
        # Nor may any mode alias with three main waves, which matters where the wave number is small.
        padding = max(padding, 0.5 + 1.55 * max(self.problem.model.wave_numbers) / wave_number)
        batches = math.ceil(max(nodes, degree + 2 * self.problem.order + 1) / (2 * LANES))
        return Grid(degree, 2 * LANES * batches, None, wave_number, reach, padding)

    def _reaches(self, wave_number: float) -> tuple[float, float]:
        """The first reach, and the one expected to suffice, a whole number of steps further."""
        least, internal = 2 * wave_number, self.problem.bicrystal.internal_dimension
        if not internal:
            return least, least
        # The core of a dislocation must be resolved within a cell of the moire pattern.
        needed = (_SAFE_REACH + 0.4 / self.moire) * (DEFAULT_ACCURACY / self._wanted) ** (
            min(internal, 2) / 4
        )
        needed = min(needed, _GREATEST_REACH)
        fewest = 1 if self.problem.unstable_grains else 2
        steps = max(fewest, math.floor(math.log(needed / least, _REACH_GROWTH)))
        first = max(least, needed / _REACH_GROWTH**steps)
        return first, first * _REACH_GROWTH**steps

    @cached_property
    def moire(self) -> float:
        """The least distance between main waves of the two grains that are not the same mode."""
        waves = self.problem.bicrystal.waves
        left, right = (np.flatnonzero(waves.main & (waves.sides == side)) for side in (-1, 1))
        distances = np.linalg.norm(waves.vectors[left, None] - waves.vectors[right], axis=2)
        distinct = (waves.modes[left, None] != waves.modes[right]).any(axis=2)
        return max(float(distances[distinct].min(initial=1)), 1 / _GREATEST_REACH)
