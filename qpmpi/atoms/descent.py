"""Limited-memory BFGS that needs forces alone, and so converges where energies have too few digits to.

The change of energy over a step s is taken as the trapezoid (g_old + g_new) . s / 2 of its gradients.
"""

from collections import deque
from collections.abc import Callable

import numpy as np

from qpmpi.arrays import Floats

_REMEMBERED_STEPS = 20
_LONGEST_MOVE = 0.2  # of any coordinate in one step, in angstroms
_FIRST_COMPLIANCE = 0.05  # square angstroms per eV, which is less than any metal's
_SHORTEST_MOVE = 1e-9


def descend(
    forces_at: Callable[[Floats], Floats], positions: Floats, tolerance: float, evaluations: int
) -> tuple[Floats, int]:
    """Where the atoms end, and how often ``forces_at`` was asked.

    Each step is a sum of forces, so atoms that are given equal forces move as one block.
    """
    history: deque[tuple[Floats, Floats]] = deque(maxlen=_REMEMBERED_STEPS)
    forces, count, compliance = forces_at(positions), 1, _FIRST_COMPLIANCE
    step = None
    while np.abs(forces).max() > tolerance and count < evaluations:
        if step is None:
            step = _newton_step(forces, history, compliance)
            step *= min(1, _LONGEST_MOVE / np.abs(step).max())
        if np.abs(step).max() < _SHORTEST_MOVE:
            break
        new_forces, count = forces_at(positions + step), count + 1
        pull, new_pull = float(np.vdot(forces, step)), float(np.vdot(new_forces, step))
        if pull + new_pull < 0:  # the step overshot so far that the energy rose
            step = step * max(pull / (pull - new_pull), 0.1)
            continue
        change = forces - new_forces
        if pull > new_pull:
            history.append((step, change))
            compliance = float((pull - new_pull) / np.vdot(change, change))
        else:  # on a ridge, what was learnt of the curvature no longer holds
            history.clear()
            compliance *= 2
        positions, forces, step = positions + step, new_forces, None
    return positions, count


def _newton_step(forces: Floats, history: deque[tuple[Floats, Floats]], compliance: float) -> Floats:
    """By the two-loop recursion, from past steps and the changes of the gradient over them."""
    step, shares = forces.copy(), []
    for moved, change in reversed(history):
        shares.append(np.vdot(moved, step) / np.vdot(moved, change))
        step -= shares[-1] * change
    step *= compliance
    for (moved, change), share in zip(history, reversed(shares), strict=True):
        step += (share - np.vdot(change, step) / np.vdot(moved, change)) * moved
    return step
