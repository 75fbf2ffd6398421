"""How far below the state that a search has found a lower one can lie, where the atoms are sharp.

Sharp atoms are pinned. A quasiperiodic boundary offers them every local arrangement, and wherever two are
nearly alike in energy, a barrier keeps the field in the one that it took on a coarse grid. So finer grids
approach the limit of one state among many, and no gain shows the others.

The worst case that is known sets the size. For the FCC twist of 30 degrees at gamma = 1, the search leads to
0.0777, while a field that was thrown into another state has 0.07557 with 630,000 modes, and leads to 0.0735.
"""

from qpmpi.field.search.solves import Solved
from qpmpi.field.solver.problem import Problem

# In `Problem.sharpness`: that of BCC at gamma = 0.5, where no such state is known, and of FCC at gamma = 1.
_SMOOTH, _SHARP = 0.11, 0.44
_MOST_SHARE = 0.06  # of the energy
_MULTIPLE = 4.0  # of what the grid leaves unresolved, since a field that converges fast is not pinned


def unseen_fall(problem: Problem, state: Solved) -> float:
    """The most that a rearrangement is taken to yield, for unit area."""
    most = pinning(problem) * _MOST_SHARE * problem.error_scale(state.energy)
    return min(most, unresolved_fall(problem, state))


def unresolved_fall(problem: Problem, state: Solved) -> float:
    """The bound on `unseen_fall` that shrinks on finer grids."""
    if state.limit is None:
        return 0.0
    return pinning(problem) * _MULTIPLE * max(state.limit.grids[-1].energy - state.limit.energy, 0.0)


def pinning(problem: Problem) -> float:
    """From 0 to 1. A periodic boundary has few states, and the starts of the search find them."""
    if not problem.bicrystal.internal_dimension:
        return 0.0
    return min(max((problem.sharpness - _SMOOTH) / (_SHARP - _SMOOTH), 0.0), 1.0)
