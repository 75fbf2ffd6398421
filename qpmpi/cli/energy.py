"""Find a boundary's energy and its error; for a metal, in J/m^2 with its atoms. Run again, it resumes."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from qpmpi.cli.common import (
    add_case_arguments,
    add_job_arguments,
    aligned,
    exit_code,
    job_options,
    naming_the_case,
    read_case,
    show,
)
from qpmpi.views.metal_text import metal_rows
from qpmpi.views.text import unit_words, with_error

PARALLEL = True

_MINIMA_SHOWN = 5
_FILES = (
    "boundary.xyz",
    "boundary.data",
    "boundary.png",
    "misfit.png",
    "phases",
    "phases.png",
    "result.h5",
    "summary.json",
    "interface.png",
    "states",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case_arguments(parser)
    parser.add_argument(
        "-o", "--output", metavar="DIR", help="the output folder (default: results/NAME-energy)"
    )
    add_job_arguments(parser)
    parser.epilog = (
        'For a real metal, give the case a table [material] with element = "Fe" and potential = '
        '"Fe_mm.eam.fs"; `qpmpi example iron-sigma-5` writes one. left.element and right.element join two '
        "metals. material.minimisations sets the effort, and export, plot, analyze and report then take the "
        "relaxed atoms. Without [material], the energy is the phase field's, in the model's units. "
        "Exit codes: 0 done; 2 bad input, or grains that have no boundary energy; 3 the error is larger than "
        "grid.accuracy; 75 stopped early with a checkpoint; 1 anything else."
    )


def execute(arguments: argparse.Namespace) -> int:
    from qpmpi.parallel.abort import on_root
    from qpmpi.views.progress import showing_progress

    comm = arguments.comm
    case = on_root(comm, lambda: read_case(arguments))

    from qpmpi.api.energy import energy
    from qpmpi.api.job import output_folder

    folder = output_folder(case, arguments.output, "energy")
    with naming_the_case(arguments), showing_progress(quiet=arguments.quiet or comm.rank > 0) as progress:
        summary = energy(case, folder, comm=comm, progress=progress, **job_options(arguments))
    if comm.rank == 0:
        show(arguments, summary, aligned(_report(summary, folder)))
    return exit_code(summary)


def _report(summary: dict[str, Any], folder: Path) -> Iterator[tuple[str, object]]:
    work = f"{summary['solves']} minimisations"
    if "material" in summary:
        of_field = f" and {summary['solves']} of the field" if summary["solves"] else ""
        work = f"{summary['minimisations']} minimisations of atoms{of_field}"
    work += f" in {summary['seconds']:.1f} s"
    if summary["boundary"]:  # two elements have none until their lattices are relaxed
        yield "boundary", summary["boundary"]["name"]
    if summary["stopped"]:
        yield "stopped", f"after {work} ({summary['stopped']})"
        if best := summary["best_so_far"]:
            yield "best so far", f"{with_error(best['energy'], best['error'])} {unit_words(best['units'])}"
        yield "checkpoint", f"in {folder}; the same command goes on from it"
        return
    if "material" in summary:
        yield from metal_rows(summary)
    if summary["minima"]:
        yield from _field_of_a_metal(summary) if "material" in summary else _field_report(summary)
    yield "work", work
    files = [name for name in _FILES if (folder / name).exists()]
    yield "files", f"{folder}: {', '.join(files)}"


def _field_report(summary: dict[str, Any]) -> Iterator[tuple[str, object]]:
    yield "boundary energy", with_error(summary["boundary_energy"], summary["boundary_energy_error"])
    yield (
        "error from",
        ", ".join(f"{part} {size:.1e}" for part, size in summary["error_parts"].items() if size),
    )
    yield "accuracy", f"{summary['accuracy']:g}, {'met' if summary['accuracy_met'] else 'NOT met'}"
    yield "shift", _shift(summary["shift"])
    yield "excess mass", f"{summary['excess_mass']:.3g}"
    yield "half width", f"{summary['half_width']:g} a"
    minima = summary["minima"]
    for place, state in enumerate(minima[:_MINIMA_SHOWN]):
        marks = "" if state["refined"] else ", coarse grid"
        if state["held_by_symmetry"]:
            marks += ", held by symmetry"
        reached = f"from {state['count']} {'start' if state['count'] == 1 else 'starts'}{marks}"
        yield "" if place else "states found", f"{state['energy']:.5g} at {_shift(state['shift'])}, {reached}"
    if len(minima) > _MINIMA_SHOWN:
        yield "", f"and {len(minima) - _MINIMA_SHOWN} higher ones"


def _field_of_a_metal(summary: dict[str, Any]) -> Iterator[tuple[str, object]]:
    """Only where the user has asked for an accurate field, or where the field is why the exit code is 3."""
    from qpmpi.atoms.metal_field import ROUGH_ACCURACY

    if summary["accuracy"] < ROUGH_ACCURACY or not summary["converged"]:
        energy = with_error(summary["boundary_energy"], summary["boundary_energy_error"])
        accuracy = f"grid.accuracy {summary['accuracy']:g} {'met' if summary['accuracy_met'] else 'NOT met'}"
        yield "phase field", f"{energy} in the model's units, which is not the metal's energy; {accuracy}"


def _shift(shift: list[float]) -> str:
    return "(" + ", ".join(f"{round(part, 2) + 0.0:g}" for part in shift) + ") a"
