"""The field's states for a metal, which needs only the places of their peaks, and so takes them rough.

A few starts are solved on one coarse grid in a narrow slab. Each is kept, since two that agree in the field's
energy still cut the grains' planes differently, and so offer the potential other numbers of atoms.
"""

import math

import numpy as np

from qpmpi.case.schema import Case
from qpmpi.crystallography.shifts import ShiftCell, is_one_lattice, symmetric_shifts
from qpmpi.crystallography.vicinal import nearest_special, wave_unit
from qpmpi.field.search.findings import Estimate, Findings, Minimum
from qpmpi.field.search.grid_policy import Goal
from qpmpi.field.search.limiting_law import SHORTEST_BEAT, boundary_energy
from qpmpi.field.search.solves import Shift, Solve, SolveOptions, posed, solve
from qpmpi.field.search.starts import can_slide, from_many_starts, in_units
from qpmpi.field.solver.problem import Problem
from qpmpi.runner.tasks import Strategy

ROUGH_ACCURACY = 0.1  # a finer one takes the whole search

_GRID_SHARE = 0.65  # of the accuracy
_UNSEEN = 0.05  # of the energy, over the number of starts: how much lower a state that they miss may be
_MINIMISATIONS_FOR_A_START = 14
_NARROWEST, _WIDENING = 3.0, 1.5  # a half width in units of a, and the factor to the next
_STRAIN_DEPTHS = 2.5  # of the moire pattern of the main waves, in the half width


def field_states(case: Case, accuracy: float, findings: Findings) -> Strategy[Estimate]:
    """The whole search takes over where rough states cannot meet the accuracy."""
    problem = Problem.of(case)
    if accuracy >= ROUGH_ACCURACY and not _needs_the_limiting_law(problem):
        estimate = yield from _rough_states(case, problem, _GRID_SHARE * accuracy)
        if estimate.error <= accuracy * problem.error_scale(estimate.energy):
            return estimate
    return (yield from boundary_energy(case, accuracy, findings))


def _rough_states(case: Case, problem: Problem, accuracy: float) -> Strategy[Estimate]:
    assert case.material
    bicrystal, slides = problem.bicrystal, can_slide(problem.bicrystal)
    unit, free = bicrystal.lattice_constant, bicrystal.shift_directions
    bases = bicrystal.left.basis, bicrystal.right.basis
    count = 1 + math.ceil(case.material.minimisations / _MINIMISATIONS_FOR_A_START)
    depth = 0.0 if is_one_lattice(*bases) else _STRAIN_DEPTHS / problem.moire / unit
    width = max(_NARROWEST, math.ceil(depth))
    options = SolveOptions(free_shift=True, symmetric=not slides, noisy=slides, goal=Goal())

    def start_at(shift: Shift) -> Solve:
        return Solve("a rough start", posed(case, shift=shift, half_width=width, accuracy=accuracy), options)

    shifts = (
        [np.zeros(3)] if slides else [free @ free.T @ each for each in symmetric_shifts(*bases, [np.eye(3)])]
    )
    chosen = list(map(start_at, dict.fromkeys(in_units(bicrystal, shift) for shift in shifts)))[:count]
    seeded = count - 1 if slides else 0
    states = yield from from_many_starts(
        bicrystal, chosen, start_at, lambda states: 0 if states else seeded, case.solver.seed
    )
    narrow, *others = sorted(states, key=lambda state: state.energy)
    wider = posed(case, shift=narrow.shift, half_width=_WIDENING * width, accuracy=accuracy)
    wide = yield from solve(Solve("widening", wider, options, narrow))
    scale = problem.error_scale(wide.energy)
    errors = {
        "grid": scale if wide.grid_error is None else wide.grid_error,
        "width": abs(narrow.energy - wide.energy),
        "stopping": wide.stopping_error,
        "starts": _UNSEEN * scale / len(states),
    }
    cell = ShiftCell(*bases, [np.eye(3)])
    minima = [
        Minimum(
            state,
            in_units(bicrystal, cell.reduced(unit * np.array(state.shift))),
            held_by_symmetry=not slides,
        )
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
