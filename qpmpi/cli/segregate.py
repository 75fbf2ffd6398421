"""Find a solute's segregation energies at a metal's boundary. Run again, it resumes."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from qpmpi.cli.common import add_job_arguments, aligned, exit_code, job_options, show

PARALLEL = True

_SITES_SHOWN = 8
_FILES = ("sites.csv", "coverage.csv", "segregation.png", "summary.json")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("result", metavar="RESULT", help="the folder of a metal's `qpmpi energy`, or of a sweep of them")
    add("--solute", required=True, metavar="X", help="the element that takes the place of one atom")
    add(
        "--sites",
        type=int,
        metavar="N",
        help="compute at most N distinct sites in all (default: 100, or 40 for each boundary of a sweep)",
    )
    add("--temperature", metavar="K", help="in kelvins, for the coverage")
    add("--concentration", metavar="C", help="the solute's atomic fraction in the bulk, from 0 to 1")
    add("--boundary-phase", type=int, default=1, metavar="N", help="which structure (default: 1, the lowest)")
    add(
        "--potential",
        action="append",
        metavar="FILE",
        help="one that has the solute too, if the result's lacks it; repeat it for one-element .eam files",
    )
    add("-o", "--output", metavar="DIR", help="the output folder (default: RESULT/segregation-X)")
    add_job_arguments(parser, picture="segregation.png")
    parser.epilog = "Exit codes: 0 done; 2 bad input; 75 stopped early with a checkpoint; 1 anything else."


def execute(arguments: argparse.Namespace) -> int:
    from qpmpi.api.segregate import segregate
    from qpmpi.views.progress import showing_progress

    comm = arguments.comm
    names = ("sites", "temperature", "concentration", "boundary_phase", "potential")
    with showing_progress(quiet=arguments.quiet or comm.rank > 0) as progress:
        summary = segregate(
            arguments.result,
            arguments.solute,
            arguments.output,
            comm=comm,
            progress=progress,
            **{name: getattr(arguments, name) for name in names},
            **job_options(arguments),
        )
    if comm.rank == 0:
        show(arguments, summary, aligned(_report(summary)))
    return exit_code(summary)


def _report(summary: dict[str, Any]) -> Iterator[tuple[str, object]]:
    from qpmpi.views.text import to_three_decimals

    folder, boundaries, sites = Path(summary["folder"]), summary["boundaries"], summary["sites"]
    work = f"{summary['iterations']} minimisations in {summary['seconds']:.1f} s"
    yield "boundary", summary["source"] + (f", {len(boundaries)} pooled" if len(boundaries) > 1 else "")
    if summary["stopped"]:
        yield "stopped", f"after {work} ({summary['stopped']})"
        yield "checkpoint", f"in {folder}; the same command goes on from it"
        return
    yield "solute", f"{summary['solute']} in {summary['element']}, under {summary['potential']}"
    distinct = sum(each["distinct_sites"] for each in boundaries)
    drawn = "all computed" if len(sites) == distinct else f"{len(sites)} drawn at random"
    yield "sites", f"{summary['sites_per_nm2']:.1f} for each nm^2; {distinct} distinct, {drawn}"
    if len(sites) <= _SITES_SHOWN:
        for place, site in enumerate(sites):
            yield (
                "" if place else "energies",
                f"{site['energy']:6.3f} eV at {site['weight']:.1%} of the sites",
            )
    else:
        yield "energies", f"from {sites[0]['energy']:.3f} to {sites[-1]['energy']:.3f} eV"
    mean = to_three_decimals(summary["mean"], summary["mean_error"])
    yield "mean", f"{mean} eV, with a spread of {summary['spread']:.3f} eV; negative energies segregate"
    if summary["coverage"] is not None:
        coverage = to_three_decimals(summary["coverage"], summary["coverage_error"])
        conditions = (
            f"{summary['temperature']:g} K and a fraction of {summary['concentration']:g} in the bulk"
        )
        yield "coverage", f"{coverage} solutes for each nm^2, at {conditions}"
    embrittlement = to_three_decimals(summary["embrittlement"], summary["embrittlement_error"])
    yield "embrittlement", f"{embrittlement} eV; a positive one weakens the boundary"
    yield "work", work
    yield "files", f"{folder}: {', '.join(name for name in _FILES if (folder / name).exists())}"
