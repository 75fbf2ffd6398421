"""What passes between the solver and the code that drives and stores a run."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from qpmpi.arrays import Complexes, Floats, Integers
from qpmpi.field.solver.grid import Grid


class Step(NamedTuple):
    """One line of a run's history, the same on every rank."""

    iteration: int  # counted over all stages and restarts
    stage: int  # from 0; it grows with each new grid, and with each new start of a relaxation
    energy: float
    excess_energy: float
    residual: float
    goal: float  # the residual at which this stage ends
    seconds: float  # spent solving so far, restarts included


class AtomsStep(Step):
    """A step of a metal's atoms. The energies and the residual stay those of the finished field."""

    minimisations: tuple[int, int]  # that are done, and allowed


@dataclass(frozen=True, eq=False)
class Snapshot:
    """All of the solver's state.

    The arrays in ``rows`` have one length on each rank, and row i of each belongs with row i of the others.
    They may be handed back in any order and in any shares, on any number of ranks.
    """

    state: dict[str, Any]  # fit for JSON, and the same on every rank
    rows: Mapping[str, Floats]


@dataclass(frozen=True, eq=False)
class Start:
    """This rank's share of another run's field, to start from."""

    embedding: Integers  # (d, n_left + n_right): the grains' embeddings, side by side
    half_width: float  # in units of a
    modes: Integers  # (mode, d)
    coefficients: Complexes  # (mode, degree + 1), as in a result
    grid: Grid | None = None  # the one that it was solved on, if that is at hand
