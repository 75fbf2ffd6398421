"""The strategy for a metal's boundary: first the field's states, and then their atoms under the potential."""

from collections.abc import Callable

from msgspec.structs import replace

from qpmpi.atoms.boundary import boundary_search
from qpmpi.atoms.engine import EngineError
from qpmpi.atoms.executor import KEPT, AtomsExecutor
from qpmpi.atoms.metal import Metal
from qpmpi.atoms.metal_calculation import ATOMS_PICTURE_NAME
from qpmpi.atoms.metal_field import field_states
from qpmpi.atoms.tasks import Finding
from qpmpi.case.schema import Case
from qpmpi.field.analysis.field import load_field
from qpmpi.field.model.grains import naming, relaxed_phase
from qpmpi.field.model.model import Model
from qpmpi.field.search.energy_calculation import BoundaryQuestion
from qpmpi.field.search.findings import Estimate
from qpmpi.field.search.limiting_law import LIMITING_LAW
from qpmpi.field.search.states import state_file
from qpmpi.runner.calculation import Answer, Context, Summary
from qpmpi.runner.own_files import ATOMISTICS
from qpmpi.runner.tasks import Stopped, Strategy

#: Makes the contents of a structure's files, by their names
StructureFiles = Callable[[Context, Finding, Metal], dict[str, bytes]]

_PERFECT = 0.05  # of the wanted boundary's energy
_NEGATIVE = 0.002  # J/m^2
_FINDINGS = (
    "joules_per_m2",
    "joules_per_m2_error",
    "joules_per_m2_error_parts",
    "excess_volume",
    "atomistic_method",
    "candidates",
)


def metal_energy(
    job: Context, metal: Metal, potential: str, executor: AtomsExecutor, files_of: StructureFiles
) -> Strategy[Answer]:
    """``potential`` is its name."""
    keys, engine, estimate = job.case.material, executor.engine, None
    assert keys
    question = BoundaryQuestion(job, _with_axial_ratio(job.case, metal))

    def summary(findings: Summary) -> Summary:
        of_field = question.summary(estimate)
        material = {
            "element": metal.element,
            "phase": metal.phase,
            "potential": potential,
            "engine": engine.name,
            "lattice_constant": metal.lattice_constant,
            "c_over_a": metal.ratio,
            "energy_per_atom": metal.energy,
        }
        notes = [*metal.notes, *of_field.pop("notes"), *findings.pop("notes", [])]
        work = {"minimisations": job.runner.counts[ATOMISTICS], "material": material, "notes": notes}
        return of_field | dict.fromkeys(_FINDINGS) | findings | work

    try:
        estimate = yield from question.search(field_states)
        job.say(f"{metal.element} under {potential}, with {engine.name}")
        states = [load_field(job.folder / state_file(minimum.state.name)) for minimum in estimate.minima]
        try:
            finding = yield from boundary_search(states, metal, engine, keys, job.case.solver.seed)
        except EngineError as error:
            raise error.replace(remedy=KEPT) from None
    except Stopped as stopped:
        return Answer(summary({"best_so_far": job.best_so_far}), stopped.reason)
    best, files = estimate.minima[0].state, files_of(job, finding, metal)
    return Answer(
        summary(_findings(finding, estimate, metal)),
        None,
        best.name,
        best.history,
        files,
        (ATOMS_PICTURE_NAME,),
    )


def stopped_at_once(job: Context, reason: str) -> Answer:
    """The answer of a job that was stopped while it relaxed the perfect crystal."""
    of_atoms = dict.fromkeys(_FINDINGS) | {"minimisations": 0, "material": None}
    return Answer(BoundaryQuestion(job).summary(None) | of_atoms, reason)


def _findings(finding: Finding, field: Estimate, metal: Metal) -> Summary:
    energy, errors, notes = finding.energy, dict(finding.errors), list(finding.notes)
    measured: tuple[float | None, float | None] = energy, sum(errors.values())
    if energy < -_NEGATIVE:
        notes.append(f"the energy is negative: a phase more stable than {metal.phase} has formed")
    if field.method == LIMITING_LAW:
        wanted, stored = field.energy, field.minima[0].state.energy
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
    return dict(zip(_FINDINGS, values, strict=True)) | {"notes": notes}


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
