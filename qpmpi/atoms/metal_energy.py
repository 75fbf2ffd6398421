"""The strategy for a metal's boundary: first the field's states, and then the atoms under the potential."""

from collections.abc import Callable
from functools import partial

from qpmpi.atoms.bicrystal import Grain
from qpmpi.atoms.boundary import route
from qpmpi.atoms.executor import AtomsExecutor, keeping_the_work
from qpmpi.atoms.field_atoms import SampledField
from qpmpi.atoms.file_names import ATOMS_PICTURE_NAME, PHASES_PICTURE_NAME
from qpmpi.atoms.finding import Finding
from qpmpi.atoms.metal import Metal
from qpmpi.atoms.metal_field import (
    ROUGH_ACCURACY,
    field_states,
    is_worth_solving,
    placed_grains,
    with_axial_ratio,
)
from qpmpi.atoms.metal_summary import NOT_FOUND, described, material_of, separation
from qpmpi.atoms.sketch import Source
from qpmpi.atoms.surfaces import free_surfaces
from qpmpi.field.analysis.field import load_field
from qpmpi.field.search.energy_calculation import BoundaryQuestion
from qpmpi.field.search.findings import Estimate
from qpmpi.field.search.limiting_law import LIMITING_LAW
from qpmpi.field.search.states import state_file
from qpmpi.runner.calculation import Answer, Context, Summary
from qpmpi.runner.tasks import Stopped, Strategy

#: Makes the contents of a finding's files, by their names
StructureFiles = Callable[[Context, Finding, tuple[Grain, Grain]], dict[str, bytes]]

_NO_FIELD = (
    "no phase field was solved, since this boundary's takes gigabytes and its atoms do not depend on it; a "
    f"grid.accuracy below {ROUGH_ACCURACY:g} asks for it"
)


def metal_energy(
    job: Context,
    metal: Metal,
    potential: str,
    executor: AtomsExecutor,
    files_of: StructureFiles,
    *,
    metal_alone: bool,
) -> Strategy[Answer]:
    """``potential`` is its name. With ``metal_alone``, nothing is asked of the field for its own sake."""
    keys, engine, estimate = job.case.material, executor.engine, None
    assert keys
    case = with_axial_ratio(job.case, metal)
    way, question = route(placed_grains(case, metal), keys), BoundaryQuestion(job, case)
    executor.start_counting()

    def summary(findings: Summary) -> Summary:
        of_field = question.summary(estimate)
        material = material_of([metal, metal], potential, engine.name)
        if "joules_per_m2" in findings and not way.takes_sources and of_field["accuracy"] >= ROUGH_ACCURACY:
            # The atoms took nothing from the field, so its accuracy is no fault of the result.
            notes = [note for note in of_field["notes"] if not note.startswith("grid.accuracy =")]
            of_field |= {"converged": True, "notes": notes}
        notes = [*metal.notes, *of_field.pop("notes"), *findings.pop("notes", [])]
        return of_field | NOT_FOUND | findings | {"material": material, "notes": notes}

    def post(energy: float, error: float) -> None:
        job.best_so_far = {"energy": energy, "error": error, "units": "J/m^2"}

    try:
        if is_worth_solving(case, way, metal_alone=metal_alone):
            job.say("first the phase field, whose energies are in the model's units and are not the metal's")
            estimate = yield from question.search(partial(field_states, way=way))
        job.say(f"{metal.element} under {potential}, with {engine.name}")
        sources = _sources(job, estimate, metal) if estimate and way.takes_sources else []
        with keeping_the_work():
            finding = yield from way.search(
                cutoff=engine.cutoff, seed=job.case.solver.seed, sources=sources, progress=post
            )
            surfaces = yield from free_surfaces(way.grains, way.cutoff(engine.cutoff))
    except Stopped as stopped:
        so_far = {"best_so_far": job.best_so_far, "minimisations": executor.minimisations}
        return Answer(summary(so_far), stopped.reason)
    files = files_of(job, finding, way.grains)
    pictures = (
        (ATOMS_PICTURE_NAME, PHASES_PICTURE_NAME)
        if finding.phases and not finding.cells
        else (ATOMS_PICTURE_NAME,)
    )
    findings = described(finding, way.grains) | separation(surfaces, finding)
    if estimate is None:
        if not metal_alone:
            findings["notes"].append(_NO_FIELD)
        unknown = dict.fromkeys(("energy", "excess_energy", "mass", "modes", "degree", "best_so_far"))
        return Answer(summary(findings | unknown), files=files, pictures=pictures)
    best = estimate.minima[0].state
    return Answer(summary(findings), None, best.name, best.history, files, pictures)


def stopped_at_once(job: Context, reason: str) -> Answer:
    """The answer of a job that was stopped while it relaxed the perfect crystal."""
    return Answer(BoundaryQuestion(job).summary(None) | NOT_FOUND | {"material": None}, reason)


def _sources(job: Context, estimate: Estimate, metal: Metal) -> list[Source]:
    """The field's states, unless they are those of another boundary."""
    if estimate.method == LIMITING_LAW:
        return []
    fields = [load_field(job.folder / state_file(minimum.state.name)) for minimum in estimate.minima]
    return [partial(SampledField, f"state {number}", field, metal) for number, field in enumerate(fields, 1)]
