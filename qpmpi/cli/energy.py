"""Find a boundary's physical energy, with an error bar. Run again, it resumes."""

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
from qpmpi.views.numbers import with_error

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
    of_atoms = f" of the field and {summary['minimisations']} of atoms" if "material" in summary else ""
    work = f"{summary['solves']} minimisations{of_atoms} in {summary['seconds']:.1f} s"
    if summary["boundary"]:  # two elements have none until their lattices are relaxed
        yield "boundary", summary["boundary"]["name"]
    if summary["stopped"]:
        yield "stopped", f"after {work} ({summary['stopped']})"
        if best := summary["best_so_far"]:
            units = " J/m^2" if best["units"] != "model" else " in the model's units"
            yield "best so far", with_error(best["energy"], best["error"]) + units
        yield "checkpoint", f"in {folder}; the same command goes on from it"
        return
    if "material" in summary:
        yield from _metal_report(summary)
    if summary["minima"]:
        yield from _field_report(summary)
    yield "work", work
    files = [name for name in _FILES if (folder / name).exists()]
    yield "files", f"{folder}: {', '.join(files)}"


def _field_report(summary: dict[str, Any]) -> Iterator[tuple[str, object]]:
    yield (
        "field's energy" if "material" in summary else "boundary energy",
        with_error(summary["boundary_energy"], summary["boundary_energy_error"]),
    )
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
        marks += ", held by symmetry" * state["held_by_symmetry"]
        reached = f"from {state['count']} start{'s' * (state['count'] != 1)}{marks}"
        yield "" if place else "states found", f"{state['energy']:.5g} at {_shift(state['shift'])}, {reached}"
    if len(minima) > _MINIMA_SHOWN:
        yield "", f"and {len(minima) - _MINIMA_SHOWN} higher ones"


def _metal_report(summary: dict[str, Any]) -> Iterator[tuple[str, object]]:
    metal = summary["material"]
    ratio = f", c/a = {metal['c_over_a']:.4f}" if metal["c_over_a"] else ""
    crystal = f"{metal['phase'].upper()} {metal['element']}, a = {metal['lattice_constant']:.4f} A{ratio}"
    yield "metal", f"{crystal}, under {metal['potential']} with {metal['engine']}"
    if summary["joules_per_m2"] is not None:
        energy = with_error(summary["joules_per_m2"], max(summary["joules_per_m2_error"], 1e-3), most=3)
        yield "boundary energy", f"{energy} J/m^2 ({summary['atomistic_method']})"
    volume, error = summary["excess_volume"], summary["excess_volume_error"]
    yield (
        "excess volume",
        f"{volume:.3f} A" if error is None else f"{with_error(volume, max(error, 1e-3), most=3)} A",
    )


def _shift(shift: list[float]) -> str:
    return "(" + ", ".join(f"{round(part, 2) + 0.0:g}" for part in shift) + ") a"
