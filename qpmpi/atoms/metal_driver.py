"""The steps of a metal's energy: first the field's states, and then their atoms under the potential."""

import time
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import replace

from qpmpi.atoms.boundary import boundary_search
from qpmpi.atoms.choice import open_engine
from qpmpi.atoms.journal import Journal
from qpmpi.atoms.metal import Metal
from qpmpi.atoms.metal_calculation import JOURNAL, MetalCalculation
from qpmpi.atoms.metal_field import field_states
from qpmpi.atoms.metal_search import SharedSearch
from qpmpi.atoms.potential import find_potential
from qpmpi.atoms.tasks import Finding, Search
from qpmpi.case.schema import Case
from qpmpi.field.analysis.field import load_field
from qpmpi.field.model.grains import naming, relaxed_phase
from qpmpi.field.model.model import Model
from qpmpi.field.search.energy_calculation import EnergyDriver
from qpmpi.field.search.limiting_law import LIMITING_LAW
from qpmpi.field.solver.records import AtomsStep, Snapshot, Step
from qpmpi.parallel.abort import on_root
from qpmpi.runner.job import Job, Summary

_PERFECT = 0.05  # of the wanted boundary's energy
_NEGATIVE = 0.002  # J/m^2


class MetalDriver:
    """All methods are collective. The constructor raises InputError for a metal that cannot be computed."""

    def __init__(self, calculation: MetalCalculation, job: Job, saved: Snapshot | None) -> None:
        began, self._calculation, self._job = time.monotonic(), calculation, job
        assert job.case.material
        self._keys, comm = job.case.material, job.comm
        state: dict[str, Any] = saved.state if saved else {"seconds": 0.0, "steps": 0}
        self._seconds, self._steps = state["seconds"], state["steps"]
        self._metal = on_root(comm, lambda: calculation.metal(job.case))
        if saved:  # a calculator need not give the very same digits twice
            self._metal = msgspec.convert(state["metal"], Metal)
        self._seconds += time.monotonic() - began
        self._search: SharedSearch | None = None
        self._findings: Summary = {}
        self._last = Step(0, 0, 0.0, 0.0, 0.0, 0.0, 0.0)
        with ExitStack() as stack:
            with comm.together():
                self._engine = stack.enter_context(closing(open_engine(self._keys, calculation.calculator)))
            case = on_root(comm, lambda: _with_axial_ratio(job.case, self._metal))
            of_field = Snapshot(state["field"], saved.rows) if saved else None
            self._field = EnergyDriver(job, of_field, case, field_states)
            stack.callback(self._field.close)
            self.close = stack.pop_all().close

    @property
    def finished(self) -> bool:
        return bool(self._findings)

    @property
    def iterations(self) -> int:
        return int(self._field.iterations + self._steps)

    @property
    def notes(self) -> list[str]:
        return [*self._field.notes, *self._findings.get("notes", [])]

    def step(self) -> Step:
        """An iteration of the field, or else one minimisation or anneal on each rank."""
        if not self._field.finished:
            self._last = self._field.step()
            return self._last
        if self._search is None:
            self._job.save(self)  # whatever becomes of the engine, the field is not solved again
        began = time.monotonic()
        search = self._search = self._search or self._begin()
        if not search.finished:
            search.step()
        self._steps += 1
        if search.finished:
            self._findings = on_root(self._job.comm, self._conclude)
        self._seconds += time.monotonic() - began
        seconds = self._of_field["seconds"] + self._seconds
        step = AtomsStep(self.iterations, self._last.stage + 1, *self._last[2:-1], seconds)
        step.minimisations = search.done, self._keys.minimisations
        return step

    def snapshot(self) -> Snapshot:
        field, metal = self._field.snapshot(), msgspec.to_builtins(self._metal)
        state = {"field": field.state, "metal": metal, "seconds": self._seconds, "steps": self._steps}
        return Snapshot(state, field.rows)

    def summary(self) -> Summary:
        summary, metal = self._field.summary(), self._metal
        material = {
            "element": metal.element,
            "phase": metal.phase,
            "potential": self._potential_name(),
            "engine": self._engine.name,
            "lattice_constant": metal.lattice_constant,
            "c_over_a": metal.ratio,
            "energy_per_atom": metal.energy,
        }
        return {
            **summary,
            **dict.fromkeys(_FINDINGS),
            **self._findings,
            "minimisations": self._search.done if self._search else 0,
            "material": material,
            "seconds": summary["seconds"] + self._job.comm.broadcast(self._seconds),
            "notes": self.notes,
        }

    def field_file(self) -> Path:
        return self._field.field_file()

    def _begin(self) -> SharedSearch:
        job, self._of_field = self._job, self._field.summary()
        identity = on_root(job.comm, lambda: self._calculation.identity(job.case))
        job.say(f"{self._metal.element} under {self._potential_name()}, with {self._engine.name}")

        def begin() -> Search[Finding]:
            states = [load_field(job.folder / minimum["file"]) for minimum in self._of_field["minima"]]
            return boundary_search(states, self._metal, self._engine, self._keys, job.case.solver.seed)

        journal = Journal(job.folder / JOURNAL, f"{identity} {self._metal}")
        return SharedSearch(begin, self._engine, journal, job.comm)

    def _conclude(self) -> Summary:
        assert self._search and self._search.finding
        finding, field = self._search.finding, self._of_field
        energy, errors, notes = finding.energy, dict(finding.errors), list(finding.notes)
        measured: tuple[float | None, float | None] = energy, sum(errors.values())
        if energy < -_NEGATIVE:
            notes.append(f"the energy is negative: a phase more stable than {self._metal.phase} has formed")
        if field["method"] == LIMITING_LAW:
            wanted, stored = field["boundary_energy"], field["minima"][0]["energy"]
            if stored > _PERFECT * wanted:
                scaled = energy * wanted / stored
                errors["law"] = min(abs(scaled - energy), scaled) / 2
                measured = scaled, sum(errors.values())
                notes.append(
                    f"the atoms are those of the stored field, with {energy:.4g} J/m^2; that is scaled to "
                    "this boundary as the field's own energy is"
                )
            else:
                measured = None, None
                notes.append("the stored field is a perfect crystal, which gives no scale for J/m^2")
        values = (*measured, errors, finding.excess_volume, finding.method, finding.candidates)
        findings = dict(zip(_FINDINGS, values, strict=True)) | {"notes": notes}
        self._calculation.write(
            self._job, finding, field | findings | {"energy_per_atom": self._metal.energy}
        )
        return findings

    def _potential_name(self) -> str:
        return find_potential(self._keys).name if self._calculation.calculator is None else self._engine.name


_FINDINGS = (
    "joules_per_m2",
    "joules_per_m2_error",
    "joules_per_m2_error_parts",
    "excess_volume",
    "atomistic_method",
    "candidates",
)


def _with_axial_ratio(case: Case, metal: Metal) -> Case:
    """The angles between the planes of an HCP metal depend on its c/a, so the field takes that over."""
    if metal.ratio is None:
        return case
    with naming("left"):
        crystal = relaxed_phase(Model.from_keys(case.model), case.left).crystal
    assert crystal
    a = round(metal.lattice_constant * crystal.spacing / metal.volume ** (1 / 3), 4)
    left, right = (replace(grain, cell=(a, a * metal.ratio)) for grain in (case.left, case.right))
    return replace(case, left=left, right=right)
