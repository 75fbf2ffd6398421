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

from qpmpi.arrays import Flags
from qpmpi.case.schema import DEFAULT_ACCURACY, GridKeys
from qpmpi.errors import InputError
from qpmpi.native.library import LANES
from qpmpi.solver.problem import Grid, Problem

_WAVE_NUMBER_STEP = 0.4
_WAVE_NUMBER_SHARE = 0.25  # of the accuracy, where there is an internal reach as well
_REACH_GROWTH = 1.4
# Each change of the energy is taken to be between these fractions of the one before. 0.6 is R^-1.5.
_DECAY = (0.6, 0.75)


class Rung(NamedTuple):
    """A grid that has been solved on."""

    wave_number: float
    reach: float
    excess_energy: float


class Verdict(NamedTuple):
    estimate: float | None  # of the last rung's relative error
    following: Grid | None  # None if the run is done


@dataclass(frozen=True, eq=False)
class Refinement:
    problem: Problem
    keys: GridKeys

    @property
    def accuracy(self) -> float | None:
        """None for a fixed grid."""
        return None if self.keys.degree else self.keys.accuracy or DEFAULT_ACCURACY

    @cached_property
    def first(self) -> Grid:
        if self.keys.degree:
            return Grid(self.keys.degree, 2 * self.keys.degree + 1, self.keys.modes)
        wave_number = 1.5 * max(self.problem.model.wave_numbers)
        # The excess energy is not known yet. It is seldom far from a |E_bulk|, ten times the least error scale.
        allowed = 5 * self.problem.error_scale(0) * _WAVE_NUMBER_SHARE * self._wanted
        while self.cut_off(grid := self._grid(wave_number, self._reaches(wave_number)[0])) > allowed:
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

    def after(self, rungs: list[Rung]) -> Verdict:
        if self.accuracy is None:
            return Verdict(None, None)
        last = rungs[-1]
        scale = self.problem.error_scale(last.excess_energy)
        cut_off = self.cut_off(self._grid(last.wave_number, last.reach)) / scale
        widened = [rung for rung in rungs if rung.reach == rungs[0].reach]
        wider = self._grid(last.wave_number + _WAVE_NUMBER_STEP, last.reach)
        if len(widened) < 2:
            return Verdict(None, wider)
        narrow, wide = widened[-2:]
        change = abs(wide.excess_energy - narrow.excess_energy) / self.problem.error_scale(wide.excess_energy)
        if not self.problem.bicrystal.internal_dimension:
            return Verdict(change + cut_off, wider if change + cut_off > self.accuracy else None)

        # The reach grows from the narrower of the two, whose error is now known.
        across = 1.3 * change + cut_off
        if last is wide:
            if across > _WAVE_NUMBER_SHARE * self.accuracy:
                return Verdict(None, wider)
            return Verdict(None, self._grid(narrow.wave_number, narrow.reach * _REACH_GROWTH))
        changes = np.abs(np.diff([rung.excess_energy for rung in (narrow, *rungs[len(widened) :])])) / scale
        further = self._grid(last.wave_number, last.reach * _REACH_GROWTH)
        if len(changes) < 2:
            return Verdict(None, further)
        estimate = across + _still_to_come(*changes[-2:].tolist())
        # Before the reach that the moire pattern calls for, small changes may be a plateau.
        early = last.reach * math.sqrt(_REACH_GROWTH) < self.expected.reach
        return Verdict(estimate, further if estimate > self.accuracy / (3 if early else 1) else None)

    def cut_off(self, grid: Grid) -> float:
        """What the bulk waves that a grid cannot hold add to the excess energy."""
        waves, model = self.problem.bicrystal.waves, self.problem.model
        lost = ~self._holds(grid)
        stiffness = (
            model.stiffness * model.symbol((waves.vectors[lost] ** 2).sum(axis=1)) ** 2
            + self.problem.curvature
        )
        return float(self.problem.half_width * stiffness @ np.abs(waves.amplitudes[lost]) ** 2 / 2)

    def check(self) -> list[str]:
        """Refuse a fixed grid that misses main waves of the bulk; returns notes on one that misses much else."""
        problem, waves = self.problem, self.problem.bicrystal.waves
        if self.accuracy is not None:
            return []
        modes = int(np.abs(waves.modes[waves.main]).max(initial=0))
        degree = math.ceil(np.abs(waves.vectors[waves.main, 0]).max(initial=0) * problem.half_width)
        for key, least in (("modes", modes), ("degree", degree)):
            if getattr(self.keys, key) < least:
                raise InputError(
                    f"grid.{key}: {getattr(self.keys, key)} is too coarse for the bulk's main waves; "
                    f"give at least {least}, or give grid.accuracy instead of degree and modes"
                )
        lost = self.cut_off(self.first)
        if lost < 0.1 * problem.error_scale(0):
            return []
        return [
            f"the grid cuts off bulk waves, which adds about {lost:.2g} to the excess energy; "
            "raise grid.modes and grid.degree, or give grid.accuracy"
        ]

    @property
    def _wanted(self) -> float:
        return self.accuracy or DEFAULT_ACCURACY

    def _holds(self, grid: Grid) -> Flags:
        waves = self.problem.bicrystal.waves
        across = np.abs(waves.vectors[:, 0]) * self.problem.half_width <= grid.degree
        return np.asarray(across & grid.modeset(self.problem.bicrystal).contains(waves.modes))

    def _grid(self, wave_number: float, reach: float) -> Grid:
        # Legendre's polynomials resolve more than their degree over L suggests; an odd degree fills both parities.
        degree = int(0.8 * wave_number * self.problem.half_width + 8) | 1
        # Only products of the weakest modes alias, so a little padding keeps that far below the other errors.
        padding, nodes = (1.1, 1.2 * degree) if self._wanted >= 1e-4 else (1.3, 1.4 * degree)
        nodes = max(nodes, degree + 2 * self.problem.order + 1)
        return Grid(degree, 2 * LANES * math.ceil(nodes / (2 * LANES)), None, wave_number, reach, padding)

    def _reaches(self, wave_number: float) -> tuple[float, float]:
        """The first reach, and the one expected to suffice, a whole number of steps further."""
        least, internal = 2 * wave_number, self.problem.bicrystal.internal_dimension
        if not internal:
            return least, least
        # The core of a dislocation must be resolved within a cell of the moire pattern.
        needed = (7 + 0.5 / self._moire) * (DEFAULT_ACCURACY / self._wanted) ** (0.28 * min(internal, 2))
        steps = max(2, math.floor(math.log(needed / least, _REACH_GROWTH)))
        first = max(least, needed / _REACH_GROWTH**steps)
        return first, first * _REACH_GROWTH**steps

    @cached_property
    def _moire(self) -> float:
        """The least distance between main waves of the two grains that are not the same mode."""
        waves = self.problem.bicrystal.waves
        left, right = (np.flatnonzero(waves.main & (waves.sides == side)) for side in (-1, 1))
        distances = np.linalg.norm(waves.vectors[left, None] - waves.vectors[right], axis=2)
        return float(distances[(waves.modes[left, None] != waves.modes[right]).any(axis=2)].min(initial=1))


def _still_to_come(before: float, last: float) -> float:
    """The sum of the geometric series that goes on from two changes. The last can be small by chance."""
    last = max(last, _DECAY[0] ** 2 * before)
    decay = float(np.clip(last / before, *_DECAY)) if before else _DECAY[1]
    return last * decay / (1 - decay)
