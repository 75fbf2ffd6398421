"""The tasks of a field, and their outcome."""

from dataclasses import dataclass
from pathlib import Path

from msgspec import Struct
from msgspec.structs import replace

from qpmpi.case.schema import Case, GridKeys
from qpmpi.errors import InputError
from qpmpi.field.search.grid_policy import Goal, Limit
from qpmpi.runner.tasks import Strategy
from qpmpi.storage.records import Step

Shift = tuple[float, float, float]


class SolveOptions(Struct, frozen=True, kw_only=True):
    """How a strategy wants one of its states solved. The defaults are a plain run."""

    free_shift: bool = False  # relax the shift too, in the directions that keep the symmetry in use
    symmetric: bool = True  # False drops the bicrystal's symmetry
    noisy: bool = False  # add seeded noise to the start
    ranking: bool = False  # only to rank starts: on the first grid, to a loose goal, with no estimate
    #: The excess energy of another state, and its grid's pairs of modes. While this one lies higher, it is
    #: refined at least as far, since it is only seen to be lower on a grid that is as fine
    rival: tuple[float, int] | None = None
    goal: Goal | None = None  # go for the limit of fine grids. A start then keeps its own grid at first


class Solved(Struct, frozen=True, kw_only=True):
    """The outcome of a `Solve` or a `Check`. Lengths are in units of a."""

    name: str  # of the task, and of the file with its field
    accuracy: float | None  # that was asked of it
    energy: float  # the excess, for unit area
    grid_error: float | None  # absolute; None if it has no estimate
    stopping_error: float
    shift: Shift
    excess_mass: float
    half_width: float
    symmetries: int  # how many operations were imposed, the identity included
    shortfall: str | None = None  # why it ended early, if it did
    refused: bool = False  # it could not even begin, and all the rest is its start's

    limit: Limit | None = None  # as the last grid that was judged points to it

    mean_energy: float = 0.0
    mass: float = 0.0
    error_estimate: float | None = None  # relative
    pairs: int = 1  # of modes k and -k
    degree: int = 0
    lowest_eigenvalue: float | None = None  # of a `Check`
    stable: bool | None = None

    stages: int = 0
    evaluations: int = 0
    timings: dict[str, float] = {}
    history: list[Step] = []


@dataclass(frozen=True, eq=False)
class Solve:
    """Minimise, and refine the grid until the case's accuracy is met."""

    purpose: str  # for the log
    case: Case
    options: SolveOptions
    start: Solved | None = None  # whose field and grid it goes on from
    # The rest changes how it gets to its outcome, and is no part of what is asked.
    guess: Path | None = None  # a result, for want of a ``start``
    keeps_guess_grid: bool = False
    spent: int = 0  # of solver.max_iterations, by earlier tasks
    resumable: bool = False  # whether it leaves a checkpoint if it falls short


@dataclass(frozen=True, eq=False)
class Check:
    """Find the Hessian's lowest eigenvalue at a state, whose shift the ``case`` has."""

    case: Case
    start: Solved
    #: If the state is unstable, the outcome's field is moved along the mode. That takes one with no symmetry
    leaves_saddle: bool = False
    spent: int = 0


@dataclass(frozen=True, eq=False)
class Keep:
    """Make sure that these states are whole in states/."""

    states: tuple[Solved, ...]


def solve(task: Solve) -> Strategy[Solved]:
    """One solve, which raises InputError if it does not fit."""
    (state,) = yield [task]
    if state.refused:
        raise InputError(state.shortfall)
    return state


def at_shift(case: Case, shift: Shift) -> Case:
    """The case of a plain minimisation with this shift."""
    solver = replace(case.solver, relax=False, stability=False)
    return replace(case, interface=replace(case.interface, shift=shift), solver=solver)


def posed(case: Case, *, shift: Shift, half_width: float, accuracy: float) -> Case:
    """The case of one minimisation in the search for a boundary's energy."""
    interface = replace(case.interface, half_width=half_width, mass="open")
    return at_shift(replace(case, interface=interface, grid=GridKeys(accuracy=max(accuracy, 1e-9))), shift)
