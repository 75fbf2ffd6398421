"""What passes between the search and the driver that carries it out."""

from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from typing import TypeVar

from msgspec import Struct
from msgspec.structs import replace

from qpmpi.case.schema import Case, GridKeys
from qpmpi.field.search.run_state import SolveOptions

T = TypeVar("T")

Shift = tuple[float, float, float]


class Solved(Struct, frozen=True, kw_only=True):
    """The outcome of one minimisation. Checkpoints hold it as JSON. Lengths are in units of a."""

    number: int  # its place in the search, which also names the file with its field
    accuracy: float  # that was asked of it
    energy: float
    grid_error: float | None  # absolute; None if it was solved on one grid only
    stopping_error: float
    shift: Shift
    excess_mass: float
    half_width: float
    symmetries: int  # how many operations were imposed, the identity included
    shortfall: str | None  # why it ended early, if it did


@dataclass(frozen=True)
class Solve:
    """One minimisation to be done. The driver throws an InputError into the search if it cannot be."""

    purpose: str  # for the log
    case: Case
    options: SolveOptions
    start: Solved | None = None
    is_needed: Callable[[Solved], bool] = lambda _: True  # whether the search can come back to its field


Search = Generator[Solve, Solved, T]


@dataclass(eq=False)
class Minimum:
    """One distinct state."""

    state: Solved  # on the finest grid that it has been solved on
    shift: Shift = (0.0, 0.0, 0.0)  # in the cell of distinct shifts
    count: int = 1  # the starts that ended in it
    held: bool = False  # whether it has only been seen with its symmetry imposed
    loss: float = 0.0  # how much lower it is without that symmetry, where that is too little to pursue
    refined: bool = False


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


def posed(case: Case, *, shift: Shift, half_width: float, accuracy: float) -> Case:
    """The case of one minimisation."""
    interface = replace(case.interface, shift=shift, half_width=half_width, mass="open")
    solver = replace(case.solver, relax=False, stability=False)
    return replace(case, interface=interface, grid=GridKeys(accuracy=max(accuracy, 1e-9)), solver=solver)
