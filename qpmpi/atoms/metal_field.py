"""The field's states for a metal, which needs only the places of their peaks, and so takes them rough.

A few starts are solved on one coarse grid in a narrow slab. Each is kept, since two that agree in the field's
energy still cut the grains' planes differently, and so offer the potential other numbers of atoms.
"""

import math

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.case.schema import Case
from qpmpi.crystallography.shifts import ShiftCell, is_one_lattice, symmetric_shifts
from qpmpi.crystallography.vicinal import nearest_special, wave_unit
from qpmpi.field.search.limiting_law import SHORTEST_BEAT, boundary_energy
from qpmpi.field.search.run_state import SolveOptions
from qpmpi.field.search.solves import Estimate, Minimum, Search, Solve, posed
from qpmpi.field.solver.initial_guess import trial_shift
from qpmpi.field.solver.problem import Problem

ROUGH_ACCURACY = 0.1  # a finer one takes the whole search

_GRID_SHARE = 0.65  # of the accuracy
_UNSEEN = 0.05  # of the energy, over the number of starts: how much lower a state that they miss may be
_MINIMISATIONS_FOR_A_START = 14
_NARROWEST, _WIDENING = 3.0, 1.5  # a half width in units of a, and the factor to the next
_STRAIN_DEPTHS = 2.5  # of the moire pattern of the main waves, in the half width


def field_states(case: Case, accuracy: float) -> Search[Estimate]:
    """The whole search takes over where rough states cannot meet the accuracy."""
    problem = Problem.of(case)
    if accuracy >= ROUGH_ACCURACY and not _needs_the_limiting_law(problem):
        estimate = yield from _rough_states(case, problem, _GRID_SHARE * accuracy)
        if estimate.error <= accuracy * problem.error_scale(estimate.energy):
            return estimate
    return (yield from boundary_energy(case, accuracy))


def _rough_states(case: Case, problem: Problem, accuracy: float) -> Search[Estimate]:
    assert case.material
    bicrystal, states = problem.bicrystal, []
    unit, free = bicrystal.lattice_constant, bicrystal.shift_directions
    bases = bicrystal.left.basis, bicrystal.right.basis
    count = 1 + math.ceil(case.material.minimisations / _MINIMISATIONS_FOR_A_START)
    if slides := bool(np.abs(free[1:]).max(initial=0) > 1e-6):
        shifts = [np.zeros(3), *(trial_shift(bicrystal, n, case.solver.seed) for n in range(count - 1))]
    else:
        shifts = [free @ free.T @ shift for shift in symmetric_shifts(*bases, [np.eye(3)])]
    depth = 0.0 if is_one_lattice(*bases) else _STRAIN_DEPTHS / problem.moire / unit
    width = max(_NARROWEST, math.ceil(depth))
    options = SolveOptions(free_shift=True, symmetric=not slides, grids=1)
    for shift in list(dict.fromkeys(_as_shift(shift / unit) for shift in shifts))[:count]:
        start = posed(case, shift=shift, half_width=width, accuracy=accuracy)
        states.append((yield Solve("a rough start", start, options)))
    narrow, *others = sorted(states, key=lambda state: state.energy)
    wider = posed(case, shift=narrow.shift, half_width=_WIDENING * width, accuracy=accuracy)
    wide = yield Solve("widening", wider, options, narrow)
    scale = problem.error_scale(wide.energy)
    errors = {
        "grid": scale if wide.grid_error is None else wide.grid_error,
        "width": abs(narrow.energy - wide.energy),
        "stopping": wide.stopping_error,
        "starts": _UNSEEN * scale / len(states),
    }
    cell = ShiftCell(*bases, [np.eye(3)])
    minima = [
        Minimum(state, _as_shift(cell.reduced(unit * np.array(state.shift)) / unit), held=not slides)
        for state in (wide, *others)
    ]
    return Estimate(wide.energy, errors, minima)


def _needs_the_limiting_law(problem: Problem) -> bool:
    """Whether it is too near a single crystal or a periodic boundary to resolve its dislocations."""
    bases = problem.bicrystal.left.basis, problem.bicrystal.right.basis
    vicinal = nearest_special(*bases, SHORTEST_BEAT * wave_unit(*bases))
    if vicinal is None:
        return False
    return vicinal.dimension <= 2 or is_one_lattice(vicinal.left, vicinal.right)


def _as_shift(shift: Floats) -> tuple[float, float, float]:
    x, y, z = (shift.round(12) + 0.0).tolist()
    return x, y, z
