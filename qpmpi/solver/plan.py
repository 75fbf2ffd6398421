"""What a run of a case would be: its problem, its grids and their cost, with all checks that need no solving."""

from typing import Any

from qpmpi.case.expression import evaluate
from qpmpi.case.schema import Case
from qpmpi.geometry.coincidence import coincidence_hint
from qpmpi.geometry.symmetry import trivial_group
from qpmpi.physics.grains import coexistence_note
from qpmpi.solver.forecast import Forecast, forecast
from qpmpi.solver.problem import Grid, Problem
from qpmpi.solver.refinement import Refinement
from qpmpi.solver.rows import Group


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
        angles = {"twist": evaluate(case.interface.twist), "tilt": evaluate(case.interface.tilt)}
        notes = [coincidence_hint(left.crystal, right.crystal, **angles), coexistence_note(left, right)]
        self.notes = [note for note in notes if note] + self.refinement.check()

    def group(self, *, symmetric: bool) -> Group:
        bicrystal = self.problem.bicrystal
        return bicrystal.group if symmetric else trivial_group(bicrystal.dimension)

    def forecast(self, grid: Grid | None = None, *, symmetric: bool = True) -> Forecast:
        """For one grid; by default for the largest that the run is expected to need."""
        if grid is None:
            grid = self.refinement.expected
            symmetric &= not (self.case.solver.stability or self.case.solver.relax)
        return forecast(self.problem, grid, self.group(symmetric=symmetric))

    def obstacle(self, size: Forecast, available: float) -> str | None:
        """Why a grid of this size cannot be solved on, or None."""
        needed = size.memory_bytes(self.ranks)
        if needed > available:
            return f"needs about {in_units(needed)} of memory, and {in_units(available)} is available"
        return None if size.nameable else "needs modes with larger indices than qpmpi can hold"

    def refusal(self, available: float, *, symmetric: bool = True) -> str | None:
        """The message for a case that is too large, or None."""
        obstacle = self.obstacle(self.forecast(symmetric=symmetric), available)
        accuracy, keys = self.refinement.accuracy, self.case.grid
        asked = (
            f"grid.accuracy: {accuracy:g}"
            if accuracy
            else f"grid.modes: {keys.modes} with degree {keys.degree}"
        )
        remedy = "ask for less accuracy" if accuracy else "take a coarser grid"
        return (
            obstacle and f"{asked} {obstacle}; {remedy} or a smaller interface.half_width, or use more nodes"
        )

    def describe(self) -> dict[str, Any]:
        bicrystal, size = self.problem.bicrystal, self.forecast()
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
            "grid_points": list(size.points),
            "ranks": self.ranks,
            "memory_bytes": size.memory_bytes(self.ranks),
            "notes": list(self.notes),
        }
