"""What results and checkpoints hold of a calculation's progress."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from qpmpi.arrays import Floats


class Step(NamedTuple):
    """One line of a run's history, the same on every rank."""

    iteration: int  # counted over all stages and restarts
    stage: int  # from 0; it grows with each new grid, and with each new start of a relaxation
    energy: float
    excess_energy: float
    residual: float
    goal: float  # the residual at which this stage ends
    seconds: float  # spent solving so far, restarts included

    def after(self, iterations: int, stages: int, seconds: float) -> "Step":
        """This step of one task, as a step of a job that has done so much before it."""
        return self._replace(
            iteration=iterations + self.iteration, stage=stages + self.stage, seconds=seconds + self.seconds
        )


@dataclass(frozen=True, eq=False)
class Snapshot:
    """All of a running minimiser's state.

    Each rank has some of the ``rows``. They may be handed back in any order and in any shares, on any number
    of ranks, as long as arrays of one length stay in step with each other.
    """

    state: dict[str, Any]  # fit for JSON, and the same on every rank
    rows: Mapping[str, Floats]
