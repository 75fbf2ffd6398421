"""The field's states for a metal, which needs only the places of their peaks, and so takes them rough.

A few starts are solved on one coarse grid in a narrow slab. Each is kept, since two that agree in the field's
energy still cut the grains' planes differently, and so offer the potential other numbers of atoms.
"""

import math

import numpy as np
from msgspec.structs import replace
from scipy.spatial.transform import Rotation

from qpmpi.atoms.bicrystal import Grain
from qpmpi.atoms.boundary import Route
from qpmpi.atoms.metal import Metal
from qpmpi.atoms.neighbours import Cusp
from qpmpi.case.schema import DEFAULT_ACCURACY, Case, InterfaceKeys
from qpmpi.crystallography.approximants import periods
from qpmpi.crystallography.shifts import ShiftCell, is_one_lattice, symmetric_shifts
from qpmpi.crystallography.vicinal import nearest_special, wave_unit
from qpmpi.field.model.grains import naming, place_crystals, relaxed_phase
from qpmpi.field.model.model import Model
from qpmpi.field.search.findings import Estimate, Findings, Minimum
from qpmpi.field.search.grid_policy import Goal
from qpmpi.field.search.limiting_law import DEEPEST, LIMITING_LAW, SHORTEST_BEAT, boundary_energy, oriented
from qpmpi.field.search.plan import Plan
from qpmpi.field.search.solves import Shift, Solve, SolveOptions, posed, solve
from qpmpi.field.search.starts import can_slide, from_many_starts, in_units
from qpmpi.field.solver.problem import Problem
from qpmpi.runner.tasks import Strategy

ROUGH_ACCURACY = 0.1  # a finer one takes the whole search

_GRID_SHARE = 0.65  # of the accuracy
_UNSEEN = 0.05  # of the energy, over the number of starts: how much lower a state that they miss may be
_STARTS = 3  # whatever the effort, so that a longer search of the atoms begins as a shorter one does
ROUGH_SOLVES = _STARTS + 1  # at most, with the widening
_UNRESOLVED = 2.0  # degrees from a cusp, below which even one array of dislocations is dear
_NARROWEST, _WIDENING = 3.0, 1.5  # a half width in units of a, and the factor to the next
_STRAIN_DEPTHS = 2.5  # of the moire pattern of the main waves, in the half width


def with_axial_ratio(case: Case, metal: Metal) -> Case:
    """The angles between the planes of an HCP metal depend on its c/a, so the field takes that over."""
    if metal.ratio is None:
        return case
    with naming("left"):
        crystal = relaxed_phase(Model.from_keys(case.model), case.left).crystal
    assert crystal
    a = round(metal.lattice_constant * crystal.spacing / metal.volume ** (1 / 3), 4)
    left, right = (replace(grain, cell=(a, a * metal.ratio)) for grain in (case.left, case.right))
    return replace(case, left=left, right=right)


def placed_grains(case: Case, metal: Metal) -> tuple[Grain, Grain]:
    """The metal's crystals, where a case that has its axial ratio puts the field's."""
    left, right = (each.mapped(metal.lattice_constant * np.eye(3)) for each in place_crystals(case))
    return Grain(metal, left), Grain(metal, right)


def is_worth_solving(case: Case, way: Route, *, metal_alone: bool = False) -> bool:
    """Not so a rough field that the atoms do not need, if it takes gigabytes or only the metal is wanted."""
    accuracy = case.grid.accuracy or DEFAULT_ACCURACY
    if way.takes_sources or accuracy < ROUGH_ACCURACY:
        return True
    if metal_alone:
        return False
    if way.cells.cusp:
        return True
    rough = posed(case, shift=(0, 0, 0), half_width=_WIDENING * _NARROWEST, accuracy=_GRID_SHARE * accuracy)
    plan = Plan(rough, 1, goal=Goal())
    return not plan.is_dear(plan.largest(symmetric=False))


def field_states(case: Case, accuracy: float, findings: Findings, *, way: Route) -> Strategy[Estimate]:
    """The whole search takes over where rough states cannot meet the accuracy, unless they are not needed."""
    problem, grid_accuracy = Problem.of(case), _GRID_SHARE * accuracy
    if accuracy >= ROUGH_ACCURACY and not way.takes_sources:
        cusp = way.cells.cusp
        if cusp and (cusp.degrees < _UNRESOLVED or not len(periods(*(each.lattice for each in way.grains)))):
            return (yield from _from_the_cusp(case, problem, cusp, grid_accuracy))
        return (yield from _rough_states(case, problem, grid_accuracy, 1))
    if accuracy >= ROUGH_ACCURACY and not _needs_the_limiting_law(problem):
        estimate = yield from _rough_states(case, problem, grid_accuracy, _STARTS)
        if estimate.error <= accuracy * problem.error_scale(estimate.energy):
            return estimate
    return (yield from boundary_energy(case, accuracy, findings))


def _from_the_cusp(case: Case, problem: Problem, cusp: Cusp, accuracy: float) -> Strategy[Estimate]:
    """The dislocations near a cusp make a field dear, so theirs is only bounded."""
    bicrystal = problem.bicrystal
    rotations = Rotation.from_rotvec(cusp.cell.turns if cusp.cell else cusp.turns).as_matrix()
    left = oriented(case.left, rotations[0] @ bicrystal.left.cell)
    right = oriented(case.right, rotations[1] @ bicrystal.right.cell)
    special = replace(case, left=left, right=right, interface=InterfaceKeys())
    estimate = yield from _rough_states(special, Problem.of(special), accuracy, 1)
    half = cusp.greatest_rise(DEEPEST * bicrystal.lattice_constant * bicrystal.energy_scale) / 2
    note = (
        f"the stored field is that of {'a periodic boundary' if cusp.cell else 'a single crystal'} "
        f"{cusp.degrees:.3g} degrees away, and the field's own energy is only bounded. The metal's does not "
        f"depend on it; a grid.accuracy below {ROUGH_ACCURACY:g} solves the field in full"
    )
    return Estimate(
        estimate.energy + half, estimate.errors | {"law": half}, estimate.minima, LIMITING_LAW, [note]
    )


def _rough_states(case: Case, problem: Problem, accuracy: float, count: int) -> Strategy[Estimate]:
    bicrystal, slides = problem.bicrystal, can_slide(problem.bicrystal)
    unit, free = bicrystal.lattice_constant, bicrystal.shift_directions
    bases = bicrystal.left.basis, bicrystal.right.basis
    depth = (
        0.0
        if is_one_lattice(*bases) or (count == 1 and bicrystal.dimension > 3)
        else _STRAIN_DEPTHS / problem.moire / unit
    )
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
