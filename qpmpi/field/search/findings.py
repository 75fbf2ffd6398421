"""What the search for a boundary's energy finds."""

from collections.abc import Callable
from dataclasses import dataclass, field

from qpmpi.case.schema import Case
from qpmpi.field.search.solves import Shift, Solved


@dataclass(eq=False)
class Minimum:
    """One distinct state."""

    state: Solved  # on the finest grid that it has been solved on
    shift: Shift = (0.0, 0.0, 0.0)  # in the cell of distinct shifts
    count: int = 1  # the starts that ended in it
    held_by_symmetry: bool = False  # whether it has only been seen with its symmetry imposed
    loss: float = 0.0  # how much lower it is without that symmetry, where that is too little to pursue
    slabs: tuple[tuple[float, float], ...] = ()  # once it has been widened: see `Slabs`
    refined: bool = False

    @property
    def limit(self) -> float:
        """Its energy on ever finer grids, as far as that is known."""
        return self.state.limit.energy if self.state.limit else self.state.energy


@dataclass(frozen=True)
class Estimate:
    """A boundary's energy, with the parts of its absolute error."""

    energy: float
    errors: dict[str, float]
    minima: list[Minimum]  # lowest first; the first one's field stands for the boundary
    method: str = "direct"
    notes: list[str] = field(default_factory=list)

    @property
    def error(self) -> float:
        return sum(self.errors.values())


@dataclass(frozen=True, eq=False)
class Findings:
    """What one job has found so far, from which a search to a tighter accuracy goes on."""

    minima: dict[Case, list[Minimum]] = field(default_factory=dict)  # of each boundary that was searched
    #: Called with a case whenever there is a new estimate of its energy
    post: Callable[[Case, Estimate], object] = lambda case, estimate: None
