"""What a run would be, without solving the interface."""

from typing import Any

from qpmpi.api.real_lattices import plan_without_field
from qpmpi.case.numbers import whole_number
from qpmpi.case.reading import CaseLike, load_case
from qpmpi.case.schema import has_two_elements
from qpmpi.field.search.plan import Plan
from qpmpi.parallel.communicator import Communicator
from qpmpi.parallel.memory import available_bytes

MOST_RANKS = 1_000_000


def plan(case: CaseLike, *, ranks: int = 1) -> dict[str, Any]:
    """The dimension, Sigma and projection matrix of a case, and the size of its run on ``ranks`` ranks.

    With ``grid.accuracy``, the size is that of the last grid that the run is expected to need.
    ``modes`` counts both k and -k, and ``memory_bytes`` is the peak of all ranks together.

    Two elements have no run, so its keys are None. They gain ``misfit``, and in angstroms
    ``lattice_constants`` and ``o_lattice_spacings``.
    """
    ranks = whole_number("ranks", ranks, 1, MOST_RANKS)
    if has_two_elements(case := load_case(case)):
        return plan_without_field(case, ranks)
    planned = Plan(case, ranks)
    if refusal := planned.refusal(available_bytes(Communicator())):
        planned.notes.append(f"this machine alone cannot run it: {refusal}")
    return planned.describe()
