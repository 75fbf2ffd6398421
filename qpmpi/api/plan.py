"""What a run would be, without solving the interface."""

from typing import Any

from qpmpi.case.numbers import whole_number
from qpmpi.case.reading import CaseLike, load_case
from qpmpi.field.search.plan import Plan
from qpmpi.parallel.communicator import Communicator
from qpmpi.parallel.memory import available_bytes

MOST_RANKS = 1_000_000


def plan(case: CaseLike, *, ranks: int = 1) -> dict[str, Any]:
    """The dimension, Sigma and projection matrix of a case, and the size of its run on ``ranks`` ranks.

    With ``grid.accuracy``, the size is that of the last grid that the run is expected to need.
    ``modes`` counts both k and -k, and ``memory_bytes`` is the peak of all ranks together.
    """
    ranks = whole_number("ranks", ranks, 1, MOST_RANKS)
    planned = Plan(load_case(case), ranks)
    if refusal := planned.refusal(available_bytes(Communicator())):
        planned.notes.append(f"this machine alone cannot run it: {refusal}")
    return planned.describe()
