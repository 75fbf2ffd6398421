"""What a run would be, without solving the interface."""

from numbers import Integral
from typing import Any

from qpmpi.case.reading import CaseLike, load_case
from qpmpi.errors import InputError
from qpmpi.parallel.communicator import Communicator
from qpmpi.parallel.memory import available_bytes
from qpmpi.workflow.plan import Plan

MOST_RANKS = 1_000_000


def plan(case: CaseLike, *, ranks: int = 1) -> dict[str, Any]:
    """The dimension, Sigma and projection matrix of a case, and the size of its run on ``ranks`` ranks.

    With ``grid.accuracy``, the size is that of the last grid that the run is expected to need.
    ``modes`` counts both k and -k, and ``memory_bytes`` is the peak of all ranks together.
    """
    if isinstance(ranks, bool) or not isinstance(ranks, Integral) or not 1 <= int(ranks) <= MOST_RANKS:
        raise InputError(
            f"{ranks!r} cannot be used", f"give a whole number from 1 to {MOST_RANKS}", key="ranks"
        )
    planned = Plan(load_case(case), int(ranks))
    if refusal := planned.refusal(available_bytes(Communicator())):
        planned.notes.append(f"this machine alone cannot run it: {refusal}")
    return planned.describe()
