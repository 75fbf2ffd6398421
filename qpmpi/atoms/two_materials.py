"""The strategy for an interface between two elements. It has atoms alone, and solves no field."""

from collections.abc import Sequence

from qpmpi.atoms.bicrystal import Grain, o_lattice_spacings
from qpmpi.atoms.executor import AtomsExecutor, keeping_the_work
from qpmpi.atoms.file_names import ATOMS_PICTURE_NAME, MISFIT_PICTURE_NAME
from qpmpi.atoms.finding import Finding
from qpmpi.atoms.first_planes import measured_spacings
from qpmpi.atoms.metal import Metal
from qpmpi.atoms.metal_energy import StructureFiles
from qpmpi.atoms.metal_summary import NOT_FOUND, described, material_of, separation
from qpmpi.atoms.mixing import mixing
from qpmpi.atoms.slab import usual_cutoff
from qpmpi.atoms.strain_ladder import Ladder, strain_ladder
from qpmpi.atoms.surfaces import free_surfaces
from qpmpi.atoms.two_lattices import geometry_of, real_grains, with_real_cells
from qpmpi.case.reading import given_keys
from qpmpi.case.schema import Case, MaterialKeys
from qpmpi.errors import InputError
from qpmpi.field.model.boundary import boundary_notes
from qpmpi.runner.calculation import Answer, Context, Summary
from qpmpi.runner.tasks import Stopped, Strategy

_OF_A_FIELD = (
    *("boundary_energy", "boundary_energy_error", "error_parts", "method", "minima", "shift", "excess_mass"),
    *("half_width", "energy", "excess_energy", "mass", "modes", "degree", "accuracy", "accuracy_met"),
    *("lattice_constant", "mean_densities"),
)
_UNUSED = ("model.", "grid.", "interface.half_width", "interface.mass", "interface.shift")


def ladder_for(grains: tuple[Grain, Grain], keys: MaterialKeys) -> Ladder:
    """It raises InputError where the keys ask for what two materials cannot have."""
    if keys.repeats:
        raise InputError(
            "cannot be used, since two materials share no period", "remove it", key="material.repeats"
        )
    if keys.patches == "always":
        raise InputError("is for one element; two take approximants", "remove it", key="material.patches")
    return strain_ladder(grains, keys.minimisations)


def interface_energy(
    job: Context, metals: Sequence[Metal], potential: str, executor: AtomsExecutor, files_of: StructureFiles
) -> Strategy[Answer]:
    """``potential`` is its name."""
    keys, engine, real = job.case.material, executor.engine, with_real_cells(job.case, metals)
    assert keys
    grains = real_grains(real, metals)
    ladder, cutoff = ladder_for(grains, keys), engine.cutoff or usual_cutoff(grains)
    known = geometry_of(real, grains) | {"material": material_of(metals, potential, engine.name)}
    notes = [*dict.fromkeys(note for metal in metals for note in metal.notes), *_on_the_keys(job.case, real)]
    job.say(f"{known['boundary']['name']}, under {potential} with {engine.name}")
    job.warn(*notes)
    executor.start_counting()

    def post(energy: float, error: float) -> None:
        job.best_so_far = {"energy": energy, "error": error, "units": "J/m^2"}

    try:
        with keeping_the_work():
            finding = yield from ladder.search(
                cutoff=cutoff, budget=keys.minimisations, seed=job.case.solver.seed, progress=post
            )
            post(finding.energy, finding.error)
            surfaces = yield from free_surfaces(grains, cutoff)
            mixed = yield from mixing(grains)
    except Stopped as stopped:
        so_far = {"best_so_far": job.best_so_far, "minimisations": executor.minimisations, "notes": notes}
        return Answer(without_field(job) | known | so_far, stopped.reason)
    network, findings = _network(grains, finding), described(finding, grains)
    findings["notes"] = [*notes, *findings["notes"], *mixed.notes(finding.energy)]
    findings |= {
        "converged": True,
        "misfit_dislocations": network,
        "heats_of_solution": mixed.heats_of_solution,
    }
    return Answer(
        without_field(job) | known | findings | separation(surfaces, finding),
        files=files_of(job, finding, grains),
        pictures=(ATOMS_PICTURE_NAME, MISFIT_PICTURE_NAME) if network else (ATOMS_PICTURE_NAME,),
    )


def without_field(job: Context) -> Summary:
    """The summary of a job that has found nothing yet."""
    work = {"solves": 0, "iterations": job.iterations, "seconds": job.seconds, "ranks": job.comm.size}
    unknown = dict.fromkeys([*_OF_A_FIELD, "best_so_far", "boundary", "dimension", "sigma", "material"])
    return {"converged": False, **NOT_FOUND, **unknown, **work, "notes": []}


def _on_the_keys(case: Case, real: Case) -> list[str]:
    notes = boundary_notes(real, near=False)
    if unused := [key for key in given_keys(case) if key.startswith(_UNUSED)]:
        notes.append(f"not used, since no field is solved and the grains slide freely: {', '.join(unused)}")
    return notes


def _network(grains: tuple[Grain, Grain], finding: Finding) -> Summary | None:
    if not (expected := o_lattice_spacings(grains)):
        return None
    distance = sum(grain.metal.distance for grain in grains) / 2
    measured = measured_spacings(finding.structure.atoms, distance, len(expected))
    return {"spacings": measured, "o_lattice_spacings": expected}
