"""The search from many starts, which serves relaxing, a boundary's energy and a metal's rough states."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.field.model.bicrystal import Bicrystal
from qpmpi.field.search.solves import Shift, Solve, Solved
from qpmpi.field.solver.initial_guess import trial_shift
from qpmpi.runner.tasks import Strategy


def from_many_starts(
    bicrystal: Bicrystal,
    chosen: Sequence[Solve],
    start_at: Callable[[Shift], Solve],
    still_needed: Callable[[list[Solved]], int],
    seed: int,
) -> Strategy[list[Solved]]:
    """Solve the ``chosen`` starts, and seeded shifts for as long as some are ``still_needed``.

    That function is given the outcomes so far, and counts the seeded starts that are sure to be needed yet.
    They run side by side, so no work is wasted and the starts do not depend on the number of ranks.
    """
    shifts = (in_units(bicrystal, trial_shift(bicrystal, number, seed)) for number in itertools.count())
    states: list[Solved] = []
    tasks = list(chosen)
    while tasks := [*tasks, *map(start_at, itertools.islice(shifts, max(still_needed(states), 0)))]:
        states, tasks = [*states, *(yield tasks)], []
    return states


def can_slide(bicrystal: Bicrystal) -> bool:
    """Whether a shift within the plane changes the boundary."""
    return bool(np.abs(bicrystal.shift_directions[1:]).max(initial=0) > 1e-6)


def in_units(bicrystal: Bicrystal, shift: Floats) -> Shift:
    """In units of a, as a case has it, and without round-off."""
    x, y, z = ((shift / bicrystal.lattice_constant).round(13) + 0.0).tolist()
    return x, y, z
