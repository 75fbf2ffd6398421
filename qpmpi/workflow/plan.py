"""What a run of a case would be: its problem, its grids and their cost, with the checks that come first."""

import math
from typing import Any

import numpy as np

from qpmpi.case.schema import Case, angles_of
from qpmpi.errors import InputError
from qpmpi.geometry.coincidence import coincidence_hint
from qpmpi.geometry.symmetry import trivial_group
from qpmpi.physics.grains import coexistence_note
from qpmpi.solver.forecast import Forecast, forecast
from qpmpi.solver.problem import Grid, Problem
from qpmpi.solver.unknowns import Group
from qpmpi.spectral.layout import rank_grid
from qpmpi.workflow.refinement import Refinement

_LONG_MOIRE = 200  # in units of a


def in_units(size: float) -> str:
    for unit, factor in (("TB", 1e12), ("GB", 1e9)):
        if size >= factor:
            return f"{size / factor:.3g} {unit}"
    return f"{size / 1e6:.0f} MB"


class Plan:
    def __init__(self, case: Case, ranks: int) -> None:
        self.case, self.ranks = case, ranks
        self.problem = Problem.of(case)
        self.refinement = Refinement(self.problem, case.grid)
        left, right = self.problem.bicrystal.left, self.problem.bicrystal.right
        self._hint = coincidence_hint(left.crystal, right.crystal, **angles_of(case))
        notes = [self._hint, coexistence_note(left, right), self._on_grains(), self._on_grid()]
        self.notes = [note for note in (*notes, self._on_ranks()) if note]

    def group(self, *, symmetric: bool) -> Group:
        bicrystal = self.problem.bicrystal
        return bicrystal.group if symmetric else trivial_group(bicrystal.dimension)

    def forecast(self, grid: Grid, *, symmetric: bool, check: bool = False) -> Forecast:
        """``check`` is for the eigenvalue search, as against a minimisation."""
        return forecast(self.problem, grid, self.group(symmetric=symmetric), check=check)

    def largest(self, *, symmetric: bool = True) -> Forecast:
        """The forecast for the largest stage that the run is expected to need."""
        check = self.case.solver.stability or self.case.solver.relax
        return self.forecast(self.refinement.expected, symmetric=symmetric and not check, check=check)

    def obstacle(self, size: Forecast, available: float) -> str | None:
        """Why a grid of this size cannot be solved on, or None."""
        needed = size.memory_bytes(self.ranks)
        if needed > available:
            return f"needs about {in_units(needed)} of memory, and {in_units(available)} is available"
        return None if size.nameable else "needs modes with larger indices than qpmpi can hold"

    def refusal(self, available: float, *, symmetric: bool = True) -> InputError | None:
        """The error for a case that is too large, or None."""
        obstacle = self.obstacle(self.largest(symmetric=symmetric), available)
        if obstacle is None:
            return None
        accuracy, keys = self.refinement.accuracy, self.case.grid
        asked = f"{accuracy:g}" if accuracy else f"{keys.modes} with degree {keys.degree}"
        remedy = "ask for less accuracy" if accuracy else "take a coarser grid"
        cause = self._hint or self._on_moire()
        hint = f" ({cause})" if cause else ""
        return InputError(
            f"{asked} {obstacle}",
            f"{remedy} or a smaller half_width, or use more nodes{hint}",
            key="grid.accuracy" if accuracy else "grid.modes",
        )

    def describe(self) -> dict[str, Any]:
        bicrystal, size = self.problem.bicrystal, self.largest()
        return {
            "dimension": bicrystal.dimension,
            "periodic": bicrystal.internal_dimension == 0,
            "sigma": bicrystal.sigma,
            "projection": bicrystal.projection.tolist(),
            "lattice_constant": bicrystal.lattice_constant,
            "symmetry_order": len(bicrystal.group),
            "accuracy": self.refinement.accuracy,
            "modes": size.modes,
            "degree": self.refinement.expected.degree,
            "grid_points": list(size.points[: bicrystal.dimension]),
            "ranks": self.ranks,
            "memory_bytes": size.memory_bytes(self.ranks),
            "notes": list(self.notes),
        }

    def _on_moire(self) -> str | None:
        period = 2 * math.pi / self.refinement.moire / self.problem.bicrystal.lattice_constant
        if period < _LONG_MOIRE or self.refinement.accuracy is None:
            return None
        return (
            f"the grains' waves almost coincide, and their moire pattern is {period:.0f} a wide or more; "
            "exact angles, or a fixed cell, can make them coincide"
        )

    def _on_grains(self) -> str | None:
        if not self.problem.unstable_grains:
            return None
        note = f"{' and '.join(self.problem.unstable_grains)} would shear into another structure here"
        if self.refinement.accuracy is None or not self.problem.bicrystal.internal_dimension:
            return f"{note}; only symmetry, the grid and the clamped ends hold it"
        return (
            f"{note}, and finer grids let more of it do so: the excess energy keeps falling, and "
            "grid.accuracy only sets the last grid. error_estimate is the last grid's change, not a bound"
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
        lost = problem.cut_off(self.refinement.first)
        if lost < 0.1 * problem.error_scale(0):
            return None
        return (
            f"the grid cuts off bulk waves, which adds about {lost:.2g} to the excess energy; "
            "raise grid.modes and grid.degree, or give grid.accuracy"
        )

    def _on_ranks(self) -> str | None:
        usable = math.prod(rank_grid(self.largest().planes, self.ranks)) if self.ranks > 1 else 1
        if usable == self.ranks:
            return None
        return f"this problem can use {usable} of the {self.ranks} ranks, and the others wait; use {usable}"
