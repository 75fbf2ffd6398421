"""What a run of a case would be: its problem, its grids and their cost, with the checks that come first."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from qpmpi.case.schema import Case
from qpmpi.crystallography.symmetry import trivial_group
from qpmpi.errors import InputError
from qpmpi.field.model.boundary import boundary_notes, describe_boundary, near_coincidence
from qpmpi.field.model.elasticity import is_elastically_stable
from qpmpi.field.model.existence import smooth_fcc, stabilising
from qpmpi.field.model.grains import coexistence_note
from qpmpi.field.search.grid_policy import Goal, GridPolicy
from qpmpi.field.search.refinement import Refinement
from qpmpi.field.solver.forecast import Forecast, forecast_cube, forecast_grid, forecast_layers
from qpmpi.field.solver.grid import Grid, Group
from qpmpi.field.solver.problem import Problem
from qpmpi.parallel.communicator import Communicator

_LONG_MOIRE = 200  # in units of a
_DEAR_BYTES, _DEAR_SECONDS = 2e9, 180.0


def in_units(size: float) -> str:
    for unit, factor in (("TB", 1e12), ("GB", 1e9)):
        if size >= factor:
            return f"{size / factor:.3g} {unit}"
    return f"{size / 1e6:.0f} MB"


def in_time(seconds: float) -> str:
    for unit, length in (("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{seconds:.2g} s" if seconds < 10 else f"{seconds:.0f} s"


def _on_more_ranks(size: Forecast, each: float) -> str:
    """How many ranks would hold a grid, where each can have so many bytes as the present ones."""
    if ranks := size.ranks_needed(each):
        return f"{ranks:,} ranks with {in_units(each)} each, as here, would hold it"
    # Half of a rank's memory for its share of the modes is a fair balance.
    each = 2 * size.rank_bytes(math.inf)
    return f"{size.ranks_needed(each):,} ranks with {in_units(each)} each would hold it"


class Plan:
    def __init__(
        self, case: Case, ranks: int, comm: Communicator | None = None, *, goal: Goal | None = None
    ) -> None:
        """``comm`` is for a plan that is carried out, whose grids are then made by all ranks together."""
        self.case, self.ranks = case, ranks
        self.problem = Problem.of(case)
        self.policy = GridPolicy(self.problem, case.grid, goal)
        self.refinement = Refinement(self.problem, case.grid, comm or Communicator(), self.policy)
        self._grid_note = self._on_grid()

    @cached_property
    def notes(self) -> list[str]:
        bicrystal = self.problem.bicrystal
        notes = [
            *boundary_notes(self.case),
            coexistence_note(bicrystal.left, bicrystal.right),
            self._on_grains(),
            self._grid_note,
            self._on_ranks(),
        ]
        return [note for note in notes if note]

    @cached_property
    def boundary(self) -> dict[str, Any]:
        return describe_boundary(self.case)

    def group(self, *, symmetric: bool) -> Group:
        bicrystal = self.problem.bicrystal
        return bicrystal.group if symmetric else trivial_group(bicrystal.dimension)

    def forecast(self, grid: Grid | float, *, symmetric: bool, check: bool = False) -> Forecast:
        """For a grid, or for so many modes. ``check`` is for the search of an eigenvalue."""
        problem, group, keys = self.problem, self.group(symmetric=symmetric), self.case.grid
        if keys.degree:
            return forecast_cube(problem, keys.degree, keys.modes or 0, group, check=check)
        if isinstance(grid, Grid):
            return forecast_grid(problem, grid, group, check=check)
        return forecast_layers(
            problem, self.refinement.resolution, grid, 0.8 / self.problem.moire, group, check=check
        )

    def largest(self, *, symmetric: bool = True) -> Forecast:
        """The forecast for the largest stage that the run is expected to need."""
        solver, modes = self.case.solver, 0.0 if self.case.grid.degree else self.policy.expected_modes
        return self.forecast(
            modes, symmetric=symmetric and not solver.relax, check=solver.stability or solver.relax
        )

    def obstacle(self, size: Forecast, available: float) -> str | None:
        """Why a grid of this size cannot be solved on, or None."""
        needed = size.memory_bytes(self.ranks)
        if needed > available:
            shortage = f"needs about {in_units(needed)} of memory, and {in_units(available)} is available"
            return (
                f"{shortage} ({_on_more_ranks(size, available / self.ranks)})" if size.nameable else shortage
            )
        return (
            None if size.nameable else "needs modes with larger indices, or more points, than qpmpi can hold"
        )

    def is_dear(self, size: Forecast) -> bool:
        """Whether a solve of this size is announced before it begins."""
        return size.memory_bytes(1) > _DEAR_BYTES or size.workload.run_seconds(self.ranks) > _DEAR_SECONDS

    def on_cost(self, size: Forecast, reached: float | None) -> str:
        """The warning before a dear solve, where the relative error has ``reached`` so far."""
        seconds = size.workload.run_seconds(self.ranks)
        cost = f"about {in_units(size.memory_bytes(self.ranks))} and {in_time(seconds)}"
        cheaper = [
            f"grid.accuracy = {1.5 * reached:.2g} or more should end here"
            if reached
            else "a looser grid.accuracy is cheaper"
        ]
        if remedy := smooth_fcc(self.case):
            cheaper.append(remedy)
        return f"the solves to come may need {cost}; {', and '.join(cheaper)}"

    def refusal(self, available: float, *, symmetric: bool = True) -> InputError | None:
        """The error for a case that is too large, or None."""
        obstacle = self.obstacle(self.largest(symmetric=symmetric), available)
        if obstacle is None:
            return None
        accuracy, keys = self.refinement.accuracy, self.case.grid
        asked = f"{accuracy:g}" if accuracy else f"{keys.modes} with degree {keys.degree}"
        remedy = "ask for less accuracy" if accuracy else "take a coarser grid"
        cause = near_coincidence(self.case) or self._on_moire()
        hint = f" ({cause})" if cause else ""
        return InputError(
            f"{asked} {obstacle}",
            f"{remedy} or a smaller half_width, or use more nodes{hint}",
            key="grid.accuracy" if accuracy else "grid.modes",
        )

    def describe(self) -> dict[str, Any]:
        bicrystal, size = self.problem.bicrystal, self.largest()
        return {
            "boundary": self.boundary,
            "dimension": bicrystal.dimension,
            "periodic": bicrystal.internal_dimension == 0,
            "sigma": bicrystal.sigma,
            "projection": bicrystal.projection.tolist(),
            "lattice_constant": bicrystal.lattice_constant,
            "symmetry_order": len(bicrystal.group),
            "accuracy": self.refinement.accuracy,
            "modes": size.modes,
            "degree": size.degree,
            "grid_points": [math.floor(size.points ** (1 / max(bicrystal.dimension, 1)) + 1e-9)]
            * bicrystal.dimension,
            "torus_points": size.points,
            "ranks": self.ranks,
            "advised_ranks": size.workload.advised_ranks(),
            "memory_bytes": size.memory_bytes(self.ranks),
            "notes": list(self.notes),
        }

    def _on_moire(self) -> str | None:
        period = 2 * math.pi / self.problem.moire / self.problem.bicrystal.lattice_constant
        if period < _LONG_MOIRE or self.refinement.accuracy is None:
            return None
        return (
            f"the grains' waves almost coincide, and their moire pattern is {period:.0f} a wide or more; "
            "exact angles, or a fixed cell, can make them coincide"
        )

    def _on_grains(self) -> str | None:
        if not (unstable := self.problem.unstable_grains):
            return None
        note = f"{' and '.join(unstable)} would shear into another structure here"
        if self.refinement.accuracy is None or not self.problem.bicrystal.internal_dimension:
            return f"{note}; only symmetry, the grid and the clamped ends hold it"
        left = self.problem.bicrystal.left
        on_the_left = not is_elastically_stable(self.problem.model, left)
        remedy = stabilising(self.case, self.case.left if on_the_left else self.case.right)
        return (
            f"{note}, and finer grids let more of it do so: the excess energy keeps falling, "
            f"grid.accuracy only sets the last grid, and error_estimate is not a bound; "
            f"{remedy or 'choose other parameters (see `qpmpi bulk`)'}"
        )

    def _on_grid(self) -> str | None:
        """Refuses a fixed grid that misses main waves of the bulk, and notes one that misses much else."""
        problem, keys, waves = self.problem, self.case.grid, self.problem.bicrystal.waves
        if self.refinement.accuracy is not None:
            return None
        modes = int(np.abs(waves.modes[waves.main]).max(initial=0))
        degree = math.ceil(np.abs(waves.vectors[waves.main, 0]).max(initial=0) * problem.half_width)
        for key, least in (("modes", modes), ("degree", degree)):
            if getattr(keys, key) < least:
                raise InputError(
                    f"{getattr(keys, key)} is too coarse for the bulk's main waves",
                    f"give at least {least}, or give grid.accuracy instead of degree and modes",
                    key=f"grid.{key}",
                )
        is_lost = np.abs(waves.vectors[:, 0]) * problem.half_width > (keys.degree or 0)
        lost = problem.wave_energies[is_lost | (np.abs(waves.modes) > (keys.modes or 0)).any(axis=1)].sum()
        if lost < 0.1 * problem.error_scale(0):
            return None
        return (
            f"the grid cuts off bulk waves, which adds about {lost:.2g} to the excess energy; "
            "raise grid.modes and grid.degree, or give grid.accuracy"
        )

    def _on_ranks(self) -> str | None:
        usable = self.largest().workload.advised_ranks() if self.ranks > 1 else 1
        if self.ranks < 2 * usable or self.ranks == 2 < self.largest().modes:
            return None
        return (
            f"this problem can use {usable} of the {self.ranks} ranks well; take more only for their memory"
        )
