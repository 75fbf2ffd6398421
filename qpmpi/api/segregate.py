"""A solute's segregation to a metal's boundary."""

import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import msgspec

from qpmpi.api.job import check_progress, job_options, output_folder, solving
from qpmpi.atoms.potential import Potential, find_potential
from qpmpi.atoms.relaxed import RelaxedBoundary
from qpmpi.atoms.segregation_calculation import Alloy, SegregationCalculation
from qpmpi.atoms.segregation_summary import Question, Subject
from qpmpi.case.arguments import PathLike, check_calculator, path_of
from qpmpi.case.material import chemical_symbol, with_paths_from
from qpmpi.case.numbers import number, whole_number
from qpmpi.case.reading import load_case
from qpmpi.case.schema import Case
from qpmpi.errors import InputError
from qpmpi.formats.segregation import is_sweep, read_subjects, segregation_tables
from qpmpi.parallel.abort import on_root
from qpmpi.runner.job import Job
from qpmpi.storage.records import Step
from qpmpi.views.progress import showing_progress

_SITES, _SITES_OF_A_MEMBER = 100, 40  # by default, in all and for each boundary of a sweep
_COLDEST, _HOTTEST = 1e-3, 1e5  # kelvins


def segregate(
    result: PathLike,
    solute: str,
    output: PathLike | None = None,
    *,
    sites: int | None = None,
    temperature: float | None = None,
    concentration: float | None = None,
    boundary_phase: int = 1,
    potential: PathLike | Sequence[PathLike] | None = None,
    calculator: Any = None,
    comm: Any = None,
    force: bool = False,
    checkpoint_every: float | None = None,
    max_time: float | None = None,
    max_iterations: int | None = None,
    picture: bool = True,
    progress: Callable[[Step], object] | bool | None = None,
) -> dict[str, Any]:
    """Find the energy of one substitutional solute at each site of a boundary, in the dilute limit.

    The summary's ``sites`` each have an ``energy`` in eV against a site in the bulk, which is negative if the
    solute segregates, a ``weight``, and a ``position`` in the result's boundary.xyz. From them follow the
    ``mean`` with its ``mean_error`` from sampling, the ``spread``, the ``coverage`` in solutes for each nm^2,
    and the ``embrittlement`` in eV, which is positive if the solute weakens the boundary.

    result: the folder of a metal's `energy`, or of a sweep of them, whose boundaries are then pooled.
    solute: a chemical symbol. The result's potential must have it.
    output: the folder; by default ``segregation-SOLUTE`` within the result's. It gets sites.csv, coverage.csv
        and segregation.png. Called again, also with more sites, the work goes on from what is stored.
    sites: the most distinct sites that are computed, over all boundaries. If there are more, they are drawn
        at random. By default 100, or 40 for each boundary of a sweep if that is more.
    temperature, concentration: in kelvins, and as the solute's atomic fraction in the bulk, for the coverage.
    boundary_phase: its place in the result's ``boundary_phases``, from 1 for the lowest.
    potential: as ``material.potential``, in place of the result's. It must give the metal the same crystal.
    calculator: an ASE calculator, likewise.

    The other arguments are those of `run`. Each minimisation of a site counts as an iteration.
    """
    check_progress(progress)
    check_calculator(calculator)
    solute, conditions = _element(solute), _conditions(temperature, concentration)
    sites = None if sites is None else whole_number("sites", sites, 1)
    subjects: list[Subject] = []  # on rank 0

    def prepare() -> tuple[Case, Path, str, Alloy, Question]:
        path = path_of("result", result)
        found, notes = read_subjects(path, boundary_phase)
        subjects.extend(found)
        most = sites or max(_SITES, _SITES_OF_A_MEMBER * len(found))
        case, source = _named(path, found[0])
        folder = _folder(path, solute, output, found[0].boundary.number)
        _keep_apart(folder, [path, *(each.boundary.folder for each in found)])
        alloy = _alloy(found, solute, potential, calculator)
        return case, folder, source, alloy, Question(most, *conditions, tuple(notes))

    with solving(comm, max_time) as (comm, stop), ExitStack() as stack:
        case, folder, source, alloy, question = on_root(comm, prepare)
        if progress is True:
            progress = stack.enter_context(showing_progress(quiet=comm.rank > 0))
        options = job_options(
            force=force,
            checkpoint_every=checkpoint_every,
            max_iterations=max_iterations,
            picture=False,
            progress=progress or None,
        )
        calculation = SegregationCalculation(
            subjects, source, alloy, question, segregation_tables, calculator
        )
        job = Job(calculation, case, folder, comm, replace(options, draw=_draw if picture else None))
        return job.run(stop) | {"folder": str(folder)}


def _folder(path: Path, solute: str, output: PathLike | None, boundary_phase: int) -> Path:
    if output is not None:
        return output_folder(Case(), output)
    name = f"segregation-{solute}" + (f"-phase-{boundary_phase}" if boundary_phase > 1 else "")
    return (path if path.is_dir() else path.parent) / name


def _element(solute: str) -> str:
    try:
        return chemical_symbol(str(solute))
    except InputError as error:
        raise error.replace(key="solute", remedy='give one symbol, such as "Ag"') from None


def _conditions(temperature: Any, concentration: Any) -> tuple[float | None, float | None]:
    if concentration is not None:
        concentration = number("concentration", concentration, 0, 1, ", the atomic fraction in the bulk")
    if temperature is not None:
        temperature = number("temperature", temperature, _COLDEST, _HOTTEST, " kelvins")
    if (temperature is None) != (concentration is None):
        key = "temperature" if temperature is None else "concentration"
        raise InputError("is missing", "a coverage needs both a temperature and a concentration", key=key)
    return temperature, concentration


def _named(path: Path, first: Subject) -> tuple[Case, str]:
    """A job needs a case, of which only the name matters here; and the words for what it works on."""
    if is_sweep(path):
        name = Path(os.path.abspath(path)).name
        return load_case({"name": name}), f"the sweep {name}"
    phase = f", phase {first.boundary.number}" if first.boundary.number > 1 else ""
    return load_case({"name": first.boundary.summary["name"]}), first.label + phase


def _keep_apart(folder: Path, inputs: list[Path]) -> None:
    if os.path.realpath(folder) in map(os.path.realpath, inputs):
        raise InputError(
            "holds the boundary itself, whose result would be replaced",
            "choose another folder with -o, or leave that out",
            key=folder,
        )


def _alloy(subjects: list[Subject], solute: str, potential: Any, calculator: Any) -> Alloy:
    first = subjects[0].boundary
    for boundary in (each.boundary for each in subjects):
        if len(boundary.elements) > 1:
            raise InputError(
                f"is an interface between {' and '.join(boundary.elements)}, and so has two bulks",
                "give a grain boundary of one metal",
                key=boundary.folder,
            )
        if (boundary.elements, boundary.bulks[0].phase) != (first.elements, first.bulks[0].phase):
            raise InputError(
                f"is of another metal than {first.folder}, so the two cannot be pooled",
                "give the folder of one case at a time",
                key=boundary.folder,
            )
    keys = first.keys
    if solute == keys.element:
        raise InputError(f"{solute} is the metal itself", "give another element", key="solute")
    if calculator is not None:
        if potential is not None:
            raise InputError("cannot be given with a calculator", "leave one of them out", key="potential")
        return Alloy(keys, solute, None)
    if potential is not None:
        names = potential if isinstance(potential, list | tuple) else [potential]
        found = with_paths_from(
            Path.cwd(), "material.potential", [str(path_of("potential", name)) for name in names]
        )
        keys = msgspec.structs.replace(keys, potential=found, library=None, pair_style=None, pair_coeff=None)
        try:
            return Alloy(keys, solute, find_potential(keys, [keys.element, solute]))
        except InputError as error:
            raise error.replace(key="potential") from None
    potentials = [_with_solute(each.boundary, solute) for each in subjects]
    for subject, each in zip(subjects, potentials, strict=True):
        if each.identity != potentials[0].identity:
            raise InputError(
                f"has another potential than {first.folder}, so the two cannot be pooled",
                "give the folder of one case at a time",
                key=subject.boundary.folder,
            )
    return Alloy(keys, solute, potentials[0])


def _with_solute(boundary: RelaxedBoundary, solute: str) -> Potential:
    boundary.potential()  # whose faults are not the solute's
    try:
        return boundary.potential([*boundary.elements, solute])
    except InputError as error:
        remedy = "choose another solute, or with --potential one that has both and gives the same metal"
        raise error.replace(key="solute", remedy=remedy) from None


def _draw(picture: Path) -> None:
    from qpmpi.views.segregation import draw_stored_segregation

    draw_stored_segregation(picture)
