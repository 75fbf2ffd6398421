"""The time and memory that the search for a boundary's energy will take, told from geometry alone.

The figures come from `tools/bench energy`, on one core of an AMD EPYC.
"""

from typing import NamedTuple

from qpmpi.case.schema import DEFAULT_ACCURACY, Case
from qpmpi.field.search.convergence import first_accuracy
from qpmpi.field.search.grid_policy import Goal
from qpmpi.field.search.limiting_law import LIMITING_LAW, likely_searches
from qpmpi.field.search.plan import Plan
from qpmpi.field.search.rearrangements import pinning
from qpmpi.field.search.solves import posed
from qpmpi.field.search.starts import can_slide
from qpmpi.field.search.widths import WIDEST, Widths
from qpmpi.field.solver.problem import Problem

# A general boundary meets the default accuracy with about the modes of its first grid. It takes twice as many
# where the grains' main waves are this near each other, and more again as a power of the accuracy.
_NEAR_WAVES, _MOST_GROWTH, _ACCURACY_POWER = 0.07, 20.0, 1.7
_SHARP_GROWTH = 5.0  # sharp atoms take so many times the modes before the search ends
_USUAL_WIDTH = 6.0
_RUNS = 1.3  # refining and widening cost so many plain runs on the last grid
_SYMMETRIC_STARTS, _RELEASES = 5, 2  # where the shift is free in the plane; there are half as many where not
_START_ITERATIONS, _START_SECONDS = 40, 0.05
_STORED_COPIES = 3  # of the last field as a result holds it, with the slab's degree for every mode


class EnergyForecast(NamedTuple):
    method: str
    seconds: float
    memory_bytes: float  # the peak of all ranks together
    modes: int  # of the largest grid, k and -k both counted


def forecast_energy(case: Case, accuracy: float, ranks: int) -> EnergyForecast:
    """The case is one that `in_equilibrium` has passed."""
    searches = likely_searches(case, accuracy)
    parts = [_direct(*search, ranks) for search in searches]
    return EnergyForecast(
        "direct" if len(searches) == 1 and searches[0][0] is case else LIMITING_LAW,
        sum(part.seconds for part in parts),
        max(part.memory_bytes for part in parts),
        max(part.modes for part in parts),
    )


def forecast_rough_states(case: Case, accuracy: float, ranks: int, count: int) -> EnergyForecast:
    """For so many solves on the first grid, which is all that a metal asks of the field."""
    plan = _plan(case, min(Widths(Problem.of(case), WIDEST).first, _USUAL_WIDTH), accuracy, ranks, Goal())
    size = plan.largest(symmetric=False)
    return EnergyForecast(
        "direct", count * _start_seconds(plan, symmetric=False), size.memory_bytes(ranks), size.modes
    )


def _direct(case: Case, accuracy: float, ranks: int) -> EnergyForecast:
    problem = Problem.of(case)
    bicrystal, widths = problem.bicrystal, Widths(problem, WIDEST)
    first = _plan(case, widths.first, first_accuracy(accuracy), ranks, Goal())
    is_general = bicrystal.internal_dimension > 2
    last, modes = _plan(case, widths.likely, accuracy, ranks, None), first.policy.expected_modes
    if is_general:
        growth = min(1 + (_NEAR_WAVES / problem.moire) ** 2.5, _MOST_GROWTH)
        modes *= max(growth * (DEFAULT_ACCURACY / accuracy) ** _ACCURACY_POWER, 1)
    else:  # the check for a reconstruction sets the grid, as it does for a run
        modes = max(modes, last.policy.expected_modes)
    modes *= _SHARP_GROWTH ** pinning(problem)
    size = last.forecast(modes, symmetric=True)
    seconds = _RUNS * size.workload.run_seconds(ranks)
    if is_general:  # a wider slab takes more iterations
        seconds *= (widths.likely / _USUAL_WIDTH) ** 1.2
    else:
        share = 1.0 if can_slide(bicrystal) else 0.5
        unsymmetric = share * _RELEASES + (case.solver.starts / 2 if can_slide(bicrystal) else 0)
        seconds += share * _SYMMETRIC_STARTS * _start_seconds(first, symmetric=True)
        seconds += unsymmetric * _start_seconds(first, symmetric=False)
    stored = _STORED_COPIES * 8 * size.modes * size.degree
    return EnergyForecast("direct", seconds, size.memory_bytes(ranks) + stored, size.modes)


def _plan(case: Case, half_width: float, accuracy: float, ranks: int, goal: Goal | None) -> Plan:
    return Plan(
        posed(case, shift=(0.0, 0.0, 0.0), half_width=half_width, accuracy=accuracy), ranks, goal=goal
    )


def _start_seconds(plan: Plan, *, symmetric: bool) -> float:
    iteration = plan.largest(symmetric=symmetric).workload.iteration_seconds(plan.ranks)
    return _START_SECONDS + _START_ITERATIONS * iteration
