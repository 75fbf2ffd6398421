"""What `qpmpi energy` computes: the question that a case poses, the search, and its summary."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

from msgspec.structs import replace

from qpmpi.case.reading import given_keys
from qpmpi.case.schema import DEFAULT_ACCURACY, Case
from qpmpi.field.model.boundary import boundary_notes, describe_boundary, near_coincidence
from qpmpi.field.model.existence import in_equilibrium, smooth_fcc
from qpmpi.field.search.findings import Estimate, Findings, Minimum
from qpmpi.field.search.limiting_law import boundary_energy
from qpmpi.field.search.run_calculation import FieldCalculation
from qpmpi.field.search.solves import Keep
from qpmpi.field.search.states import state_file
from qpmpi.field.solver.problem import Problem
from qpmpi.runner.calculation import Answer, Context, Summary
from qpmpi.runner.own_files import SOLVES
from qpmpi.runner.tasks import Stopped, Strategy
from qpmpi.storage.reading import StoredAnswer

Method = Callable[[Case, float, Findings], Strategy[Estimate]]

_CHOSEN = ("interface.half_width", "interface.mass", "interface.shift", "grid.degree", "grid.modes")
_FINDINGS = (
    "boundary_energy",
    "boundary_energy_error",
    "error_parts",
    "method",
    "minima",
    "shift",
    "excess_mass",
    "half_width",
)


class EnergyCalculation(FieldCalculation):
    command, keeps_outcomes = "energy", True

    def effort_keys(self, stored: Mapping[str, Any], case: Case) -> Collection[str]:
        return ("grid.accuracy", "material.minimisations")

    def answer_from(self, result: StoredAnswer, case: Case) -> Summary | None:
        summary: Summary = result.summary | {"best_so_far": None}
        accuracy = case.grid.accuracy or DEFAULT_ACCURACY
        was_met = summary["converged"] and summary["accuracy"] <= accuracy
        if not (was_met or summary["boundary_energy_error"] <= accuracy * abs(summary["boundary_energy"])):
            return None
        notes = [note for note in summary["notes"] if not note.startswith("grid.accuracy =")]
        return summary | {"converged": True, "accuracy": accuracy, "accuracy_met": True, "notes": notes}

    def strategy(self, job: Context) -> Strategy[Answer]:
        question = BoundaryQuestion(job)
        try:
            estimate = yield from question.search(boundary_energy)
        except Stopped as stopped:
            return Answer(question.summary(None), stopped.reason)
        best = estimate.minima[0].state
        return Answer(question.summary(estimate), source=best.name, history=best.history)

    def kept_states(self, summary: Summary) -> set[str]:
        return {minimum["file"] for minimum in summary["minima"]}


class BoundaryQuestion:
    """The boundary whose energy a job asks for. The constructor raises InputError where it has none."""

    def __init__(self, job: Context, posed: Case | None = None) -> None:
        """``posed`` stands in for the job's case, as where a metal strains the cell a little."""
        self._job, self._accuracy, given = (
            job,
            job.case.grid.accuracy or DEFAULT_ACCURACY,
            given_keys(job.case),
        )
        case, self._notes = in_equilibrium(job.case, given)
        case = posed or case
        if chosen := [key for key in _CHOSEN if given.get(key, "open") != "open"]:
            self._notes.append(
                f"not used, since the energy is for a wide, open, relaxed slab: {', '.join(chosen)}"
            )
        self._case = replace(case, interface=replace(case.interface, shift=(0.0, 0.0, 0.0)))
        self._problem, self._boundary = Problem.of(self._case), describe_boundary(self._case)
        # Being near a coincidence is nothing to warn of here.
        hint = near_coincidence(self._case)
        self._notes += [note for note in boundary_notes(self._case) if note != hint]
        self._looser: Estimate | None = None  # that a finished search of this folder gave
        job.say(self._boundary["name"])
        job.warn(*self._notes)

    def search(self, method: Method) -> Strategy[Estimate]:
        """Go through the looser accuracies that this folder was asked for, whose outcomes it has, and on."""
        memo, findings = self._job.memo, Findings(post=self._post)
        memo["accuracies"] = sorted({*memo.get("accuracies", ()), self._accuracy}, reverse=True)
        for accuracy in memo["accuracies"]:
            estimate = yield from method(self._case, accuracy, findings)
            self._looser = estimate
            self._post(self._case, estimate)
            if accuracy == self._accuracy or self._is_accurate(estimate):
                break
        yield [Keep(tuple(minimum.state for minimum in estimate.minima))]
        return estimate

    def summary(self, estimate: Estimate | None) -> Summary:
        """With no estimate, that of a job that has stopped."""
        job, bicrystal = self._job, self._problem.bicrystal
        met = estimate is not None and self._is_accurate(estimate)
        return {
            "converged": met,
            **(_findings(estimate) if estimate else dict.fromkeys(_FINDINGS)),
            "best_so_far": None if estimate else job.best_so_far,
            "accuracy": self._accuracy,
            "accuracy_met": met,
            "boundary": self._boundary,
            "dimension": bicrystal.dimension,
            "sigma": bicrystal.sigma,
            "lattice_constant": bicrystal.lattice_constant,
            "mean_densities": [bicrystal.left.mean_density, bicrystal.right.mean_density],
            "solves": job.runner.counts[SOLVES],
            "iterations": job.iterations,
            "seconds": job.seconds,
            "ranks": job.comm.size,
            "notes": [*self._notes, *(self._notes_on(estimate) if estimate else ())],
        }

    def _post(self, case: Case, estimate: Estimate) -> None:
        """A looser search's result stands until the new one is better, or contradicts it."""
        if case == self._case:
            known = self._looser or estimate
            if (
                known.error < estimate.error
                and abs(known.energy - estimate.energy) <= known.error + estimate.error
            ):
                estimate = known
            self._job.best_so_far = {"energy": estimate.energy, "error": estimate.error, "units": "model"}

    def _notes_on(self, estimate: Estimate) -> list[str]:
        if self._is_accurate(estimate):
            return estimate.notes
        relative = estimate.error / self._problem.error_scale(estimate.energy)
        largest = max(estimate.errors, key=estimate.errors.__getitem__)
        note = f"grid.accuracy = {self._accuracy:g} was not reached: the error is {relative:.2g}"
        note += f", and its largest part is '{largest}'"
        if largest in ("grid", "rearrangement") and (remedy := smooth_fcc(self._case)):
            note += f"; {remedy}"
        return [*estimate.notes, note]

    def _is_accurate(self, estimate: Estimate) -> bool:
        return estimate.error <= self._accuracy * self._problem.error_scale(estimate.energy)


def _findings(estimate: Estimate) -> Summary:
    state = estimate.minima[0].state
    return {
        "boundary_energy": estimate.energy,
        "boundary_energy_error": estimate.error,
        "error_parts": estimate.errors,
        "method": estimate.method,
        "minima": [_described(minimum) for minimum in estimate.minima],
        "shift": list(estimate.minima[0].shift),
        "excess_mass": state.excess_mass,
        "half_width": state.half_width,
        "energy": state.mean_energy,
        "excess_energy": state.energy,
        "mass": state.mass,
        "modes": 2 * state.pairs - 1,
        "degree": state.degree,
    }


def _described(minimum: Minimum) -> dict[str, Any]:
    return {
        "energy": minimum.limit if minimum.refined else minimum.state.energy,
        "shift": list(minimum.shift),
        "count": minimum.count,
        "excess_mass": minimum.state.excess_mass,
        "refined": minimum.refined,
        "held_by_symmetry": minimum.held_by_symmetry,
        "file": state_file(minimum.state.name),
    }
