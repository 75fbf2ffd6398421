"""The sets of modes that a run solves on. `GridPolicy` says how fine they are to be."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qpmpi.arrays import Floats, Integers
from qpmpi.case.schema import GridKeys
from qpmpi.crystallography.regions import pack
from qpmpi.field.model.bicrystal import points_within
from qpmpi.field.optimise.sums import threshold, total
from qpmpi.field.search.extrapolation import SolvedGrid
from qpmpi.field.search.grid_policy import Decision, GridPolicy, Measured
from qpmpi.field.solver.functional import Functional
from qpmpi.field.solver.grid import Grid, Group, Resolution, cube, layered
from qpmpi.field.solver.initial_guess import InitialGuess
from qpmpi.field.solver.mode_selection import cheapest_layers, gains_over_present
from qpmpi.field.solver.ownership import closed
from qpmpi.field.solver.problem import Problem
from qpmpi.field.solver.residual import Residual
from qpmpi.parallel.communicator import Communicator

_LEAST_TO_COARSEN = 3000  # modes


class Verdict(NamedTuple):
    """Of the following grid's modes, each rank has its own share."""

    decision: Decision
    following: tuple[Resolution, Integers, Floats] | None = None  # the arguments of `grid`, unless it is over
    modes: float = 0.0  # how many that grid has


@dataclass(frozen=True, eq=False)
class Refinement:
    problem: Problem
    keys: GridKeys
    comm: Communicator  # making or judging a grid is collective
    policy: GridPolicy

    @property
    def accuracy(self) -> float | None:
        """None for a fixed grid."""
        return self.policy.accuracy

    @property
    def resolution(self) -> Resolution:
        """That of the first grid."""
        return self.policy.resolution

    @cached_property
    def first(self) -> Grid:
        if self.keys.degree:
            return cube(self.problem, self.keys.degree, self.keys.modes or 0, self.comm)
        return self.grid(self.resolution, *self.first_modes, self.problem.bicrystal.group)

    @cached_property
    def first_modes(self) -> tuple[Integers, Floats]:
        """This rank's share of the modes of the first grid, with their extents."""
        bicrystal, comm = self.problem.bicrystal, self.comm
        modes = np.zeros((0, 0), dtype=np.int64)  # the mode zero is the bulks'
        if bicrystal.dimension:
            forms = comm.broadcast([bicrystal.metric(*region) for region in self.policy.first_regions])
            modes = np.vstack([points_within(form, comm.rank, comm.size) for form in forms])
        return modes, np.full(
            len(modes), self.policy.first_extent(max(1, int(comm.sum_integers(len(modes)))))
        )

    def grid(self, resolution: Resolution, modes: Integers, extents: Floats, group: Group) -> Grid:
        """The grid with all ranks' modes, in any shares, with their images and the bulks' own."""
        bulk = self._bulk_keys if self.comm.rank == 0 else self._bulk_keys[:0]
        keys, extents = np.append(pack(modes), bulk), np.append(extents, np.full(len(bulk), math.inf))
        own = closed(self.problem.bicrystal.group, group, keys, extents, self.comm)
        return layered(self.problem, resolution, *own, self.comm)

    def grid_for(self, guess: InitialGuess, group: Group, *, as_it_is: bool) -> Grid:
        """The first grid for another run's field. ``as_it_is`` adds no modes to that run's own grid."""
        resolution, own = self.resolution, guess.grid and guess.grid.resolution
        modes, extents = guess.content(self.problem, self.policy.bulk_allowance)
        if own:
            resolution = Resolution(
                max(own[0], resolution[0]), max(own[1], resolution[1]), min(own[2], resolution[2])
            )
        if not (own and as_it_is):
            modes, extents = np.vstack([modes, self.first_modes[0]]), np.append(extents, self.first_modes[1])
        return self.grid(resolution, modes, extents, group)

    def coarser(self, functional: Functional) -> Grid | None:
        """A grid with the strongest modes of the functional's field, or None if that would save little."""
        grid, powers = functional.grid, functional.powers()
        if grid.resolution is None or grid.count < _LEAST_TO_COARSEN:
            return None
        strong = powers >= threshold(powers, np.ones(len(powers)), 0.75 * grid.count, self.comm)
        return self.grid(grid.resolution, grid.modes[strong], grid.extents[strong], functional.unknowns.group)

    def after(
        self,
        grid: Grid,
        excess_energy: float,
        residual: Residual,
        before: list[SolvedGrid],
        *,
        stopping_error: float,
        least_modes: float = 0,
    ) -> Verdict:
        """Judge a solved grid, given those ``before`` it."""
        assert grid.resolution
        gains = gains_over_present(self.problem, residual, self._bulk_keys)
        measured = Measured(
            modes=grid.count,
            excess_energy=excess_energy,
            gain=total(self.comm, gains.max(axis=1)),
            degree_gain=residual.degree_gain,
            alias_gain=residual.alias_gain,
            alias_energy=residual.alias_energy,
            stopping_error=stopping_error,
        )
        decision = self.policy.after(measured, grid.resolution, before, least_modes=least_modes)
        decision = self.comm.broadcast(decision)  # lest the round-off of unlike processors part the ranks
        if decision.following is None:
            return Verdict(decision)
        resolution, left_over, most_modes = decision.following
        layers = residual.layers
        if left_over is not None:
            layers = cheapest_layers(grid, residual.sizes, gains, left_over, self.comm, most_modes)
        kept = layers < len(grid.layers)
        following = (resolution, residual.leaders[kept], grid.extents_of(layers[kept]))
        return Verdict(decision, following, total(self.comm, residual.sizes[kept]))

    @cached_property
    def _bulk_keys(self) -> Integers:
        """The modes that span the slab on every grid: zero, and all but the weakest of the bulks' own."""
        problem = self.problem
        keys, place = np.unique(np.abs(pack(problem.bicrystal.waves.modes)), return_inverse=True)
        energies = np.bincount(place, problem.wave_energies)
        ranked = np.sort(energies)
        lost = min(int(np.searchsorted(np.cumsum(ranked), self.policy.bulk_allowance)), len(ranked) - 1)
        return keys[(energies >= ranked[lost] * (1 - 1e-6)) | (keys == 0)]
