"""What a run remembers beside its vectors. Checkpoints hold it as JSON, so no field may change or go."""

from typing import Any, Literal

from msgspec import Struct, field

from qpmpi.field.search.grid_policy import SolvedGrid
from qpmpi.field.solver.grid import Grid
from qpmpi.field.solver.records import Step

# solve    refine the paper's symmetric state until it is accurate enough
# search   to relax: minimise on the first grid from several seeded shifts, with no symmetry and a free shift
# refine   refine the lowest of those
# check    find the Hessian's lowest eigenvalue
# descend  to relax: leave a saddle along that mode, refine again, and check again
Phase = Literal["solve", "search", "refine", "check", "descend"]


class SolveOptions(Struct, frozen=True, kw_only=True):
    """How a search for the lowest state wants one of its states solved. The defaults are a plain run."""

    free_shift: bool = False  # relax the shift too, in the directions that keep the symmetry in use
    symmetric: bool = True  # False drops the bicrystal's symmetry, and adds seeded noise to the start
    grids: int | None = None  # stop after so many sets of modes. With 1, a start keeps its own
    most_aliasing: float | None = None  # relative; with more, the same modes get finer lattices
    thorough: bool = False  # count a reconstruction in the error until the grid is fine enough to show one


class Check(Struct, kw_only=True):
    """How far the search for the lowest eigenvalue has come."""

    eigenvalues: list[float] = []  # of the symmetry classes that are done
    coarse: Grid | None = None  # on which each class begins, where that saves work
    on_coarse: bool = False
    steps: int = 0  # of this class on this grid


class State(Struct, kw_only=True):
    phase: Phase = "solve"
    stage: int = -1
    stages: list[str] = []  # the phase of each
    grid: Grid
    symmetric: bool  # whether the rows are those of the bicrystal's symmetry, or of none
    solved: list[SolvedGrid] = []  # the grids of this state before the present one
    iteration: dict[str, Any] = {}  # the numbers of the stage's own iteration
    check: Check = field(default_factory=Check)

    # The field as the last minimisation left it
    energy: float = 0.0
    excess_energy: float = 0.0
    error_estimate: float | None = None
    stopping_error: float = 0.0
    mass: float = 0.0
    excess_mass: float = 0.0
    # beyond the case's own, in the model's units
    shift: list[float] = field(default_factory=lambda: [0.0] * 3)

    # The relaxation
    excess_energy_before: float | None = None
    modes_before: int = 0  # of the grid that gave it
    best_excess_energy: float = 0.0
    starts: int = 0
    descents: int = 0

    evaluations: int = 0
    timings: dict[str, float] = {}
    history: list[Step] = []
