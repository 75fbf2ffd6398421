"""The summary of a run, and of each state that an energy keeps."""

from collections.abc import Sequence
from typing import Any

from qpmpi.field.search.plan import Plan
from qpmpi.field.search.solves import Solved
from qpmpi.field.solver.timings import KINDS
from qpmpi.storage.records import Step

#: The outcomes of a run in their order, each with its phase
Phases = Sequence[tuple[str, Solved]]


def run_summary(plan: Plan, state: Solved, phases: Phases, *, converged: bool) -> dict[str, Any]:
    """Of the ``state`` that the ``phases`` have led to."""
    bicrystal, accuracy, estimate = plan.problem.bicrystal, plan.refinement.accuracy, state.error_estimate
    is_bounded = estimate is not None and not (plan.problem.unstable_grains and bicrystal.internal_dimension)
    timings = {kind: sum(each.timings.get(kind, 0.0) for _, each in phases) for kind in KINDS}
    return {
        "boundary": plan.boundary,
        "converged": converged,
        "energy": state.mean_energy,
        "excess_energy": state.energy,
        "error_estimate": estimate,
        "accuracy_met": None
        if accuracy is None
        else converged and is_bounded and (estimate or 0) <= accuracy,
        "stopping_error": state.stopping_error,
        "mass": state.mass,
        "excess_mass": state.excess_mass,
        "dimension": bicrystal.dimension,
        "sigma": bicrystal.sigma,
        "lattice_constant": bicrystal.lattice_constant,
        "shift": list(state.shift),
        "modes": 2 * state.pairs - 1,
        "degree": state.degree,
        "iterations": sum(len(each.history) for _, each in phases),
        "stages": [phase for phase, each in phases for _ in range(each.stages)],
        "evaluations": sum(each.evaluations for _, each in phases),
        "seconds": sum(timings.values()),
        "ranks": plan.ranks,
        "timings": timings,
        "notes": [*plan.notes, *filter(None, [state.shortfall])],
    }


def joined_history(phases: Phases) -> list[Step]:
    history: list[Step] = []
    stages, seconds = 0, 0.0
    for _, state in phases:
        history += [step.after(len(history), stages, seconds) for step in state.history]
        stages, seconds = stages + state.stages, seconds + sum(state.timings.values())
    return history
