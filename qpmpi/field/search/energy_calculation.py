"""What `qpmpi energy` computes: the question that a case poses, the search, and its summary."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from qpmpi.case.schema import DEFAULT_ACCURACY, Case, given_keys
from qpmpi.field.model.boundary import boundary_notes, describe_boundary, near_coincidence
from qpmpi.field.model.existence import in_equilibrium
from qpmpi.field.search.driver import STATES, SearchDriver, state_file
from qpmpi.field.search.limiting_law import boundary_energy
from qpmpi.field.search.solves import Estimate, Minimum, Search
from qpmpi.field.solver.problem import Problem
from qpmpi.field.solver.records import Snapshot, Step
from qpmpi.parallel.abort import on_root
from qpmpi.runner.folder_contents import FolderContents
from qpmpi.runner.job import Calculation, Job, Summary
from qpmpi.storage.checkpoints import NEWEST
from qpmpi.storage.files import discard
from qpmpi.storage.reading import read_result

_CHOSEN = ("interface.half_width", "interface.mass", "interface.shift", "grid.degree", "grid.modes")
_OF_THE_FIELD = ("energy", "excess_energy", "mass", "modes", "degree")


class EnergyCalculation(Calculation):
    command = "energy"
    own_files: tuple[str, ...] = (f"{STATES}/*",)

    def driver(self, job: Job, held: FolderContents) -> "EnergyDriver":
        return EnergyDriver(job, held.saved)

    def solution(self, driver: "EnergyDriver") -> Path:
        return driver.field_file()


class EnergyDriver:
    """All methods are collective. The constructor raises InputError where no energy exists."""

    def __init__(
        self,
        job: Job,
        saved: Snapshot | None,
        posed: Case | None = None,
        search: Callable[[Case, float], Search[Estimate]] = boundary_energy,
    ) -> None:
        """``posed`` stands in for the job's case, as where a metal strains the cell a little."""
        began, self._job = time.monotonic(), job
        self._accuracy = job.case.grid.accuracy or DEFAULT_ACCURACY
        given = given_keys(job.case)
        case, self._notes = on_root(job.comm, lambda: in_equilibrium(job.case, given))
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
        job.say(self._boundary["name"])
        self._search = SearchDriver(
            search(self._case, self._accuracy),
            job.folder,
            job.comm,
            saved,
            scale=self._problem.error_scale,
            say=job.say,
            began=began,
        )

    @property
    def finished(self) -> bool:
        return self._search.finished

    @property
    def iterations(self) -> int:
        return self._search.progress.iterations

    @property
    def notes(self) -> list[str]:
        estimate = self._search.estimate
        if estimate is None:
            return self._notes
        notes = [*self._notes, *estimate.notes]
        if not self._is_accurate(estimate):
            relative = estimate.error / self._problem.error_scale(estimate.energy)
            largest = max(estimate.errors, key=estimate.errors.__getitem__)
            notes.append(
                f"grid.accuracy = {self._accuracy:g} was not reached: the error is {relative:.2g}, and its "
                f"largest part is '{largest}'"
            )
        return notes

    def step(self) -> Step:
        return self._search.step()

    def snapshot(self) -> Snapshot:
        return self._search.snapshot()

    def summary(self) -> Summary:
        bicrystal, progress, estimate = self._problem.bicrystal, self._search.progress, self._search.estimate
        met = estimate is not None and self._is_accurate(estimate)
        return {
            "converged": met,
            **(self._findings(estimate) if estimate else dict.fromkeys(_FINDINGS)),
            "accuracy": self._accuracy,
            "accuracy_met": met,
            "boundary": self._boundary,
            "dimension": bicrystal.dimension,
            "sigma": bicrystal.sigma,
            "lattice_constant": bicrystal.lattice_constant,
            "mean_densities": [bicrystal.left.mean_density, bicrystal.right.mean_density],
            "solves": len(progress.outcomes),
            "iterations": progress.iterations,
            "seconds": self._job.comm.broadcast(progress.seconds),
            "ranks": self._job.comm.size,
            "notes": list(self.notes),
        }

    def field_file(self) -> Path:
        assert self._search.estimate is not None
        return self._job.folder / state_file(self._search.estimate.minima[0].state.number)

    def close(self) -> None:
        """Once no checkpoint can need them, the fields that were only steps on the way are removed."""
        self._search.close()
        folder, estimate = self._job.folder, self._search.estimate
        if estimate is not None and self._job.comm.rank == 0 and not (folder / NEWEST).exists():
            kept = {folder / state_file(minimum.state.number) for minimum in estimate.minima}
            discard(*(set(folder.glob(f"{STATES}/*")) - kept))

    def _is_accurate(self, estimate: Estimate) -> bool:
        return estimate.error <= self._accuracy * self._problem.error_scale(estimate.energy)

    def _findings(self, estimate: Estimate) -> Summary:
        best = estimate.minima[0]
        field = on_root(self._job.comm, lambda: read_result(self.field_file()).summary)
        values = (
            estimate.energy,
            estimate.error,
            estimate.errors,
            estimate.method,
            [_described(minimum) for minimum in estimate.minima],
            list(best.shift),
            best.state.excess_mass,
            best.state.half_width,
        )
        return dict(zip(_FINDINGS, values, strict=True)) | {key: field[key] for key in _OF_THE_FIELD}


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


def _described(minimum: Minimum) -> dict[str, Any]:
    return {
        "energy": minimum.state.energy,
        "shift": list(minimum.shift),
        "count": minimum.count,
        "excess_mass": minimum.state.excess_mass,
        "refined": minimum.refined,
        "held_by_symmetry": minimum.held,
        "file": state_file(minimum.state.number),
    }
