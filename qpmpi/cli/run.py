"""Solve a case. Run again, it resumes from its checkpoint."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qpmpi.cli.common import (
    add_case_arguments,
    add_job_arguments,
    aligned,
    exit_code,
    job_options,
    naming_the_case,
    read_case,
    show,
    stopped_rows,
    warn_if_metal,
    work_done,
)
from qpmpi.views.text import percent

if TYPE_CHECKING:
    from qpmpi.case.schema import Case

PARALLEL = True

_FIGURES = {"energy": ".10g", "excess_energy": ".6g", "excess_energy_before": ".6g"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case_arguments(parser)
    parser.add_argument("-o", "--output", metavar="DIR", help="the output folder (default: results/NAME)")
    parser.add_argument(
        "--from", dest="start", metavar="RESULT", help="start from the field of another run's folder or file"
    )
    add_solver_arguments(parser)
    add_job_arguments(parser)
    parser.epilog = (
        "Exit codes: 0 done; 2 bad input; 3 not converged; 75 stopped early with a checkpoint, by a limit, "
        "a file named STOP in the output folder, SIGUSR1, SIGTERM or Ctrl-C; 1 anything else."
    )


def add_solver_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--stability", action="store_true", help="find out whether the state is a minimum")
    parser.add_argument("--relax", action="store_true", help="leave saddles, and relax the grains' shift")


def solver_keys(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keys of the case that the flags set."""
    return {f"solver.{name}": True for name in ("stability", "relax") if getattr(arguments, name)}


def execute(arguments: argparse.Namespace) -> int:
    from qpmpi.parallel.abort import on_root
    from qpmpi.views.progress import showing_progress

    comm = arguments.comm
    case = on_root(comm, lambda: read_case(arguments, solver_keys(arguments)))

    from qpmpi.api.job import output_folder
    from qpmpi.api.run import run

    folder = output_folder(case, arguments.output)
    warn_if_metal(arguments, case, "use `qpmpi energy`")
    with naming_the_case(arguments), showing_progress(quiet=arguments.quiet or comm.rank > 0) as progress:
        summary = run(
            case, folder, comm=comm, start=arguments.start, progress=progress, **job_options(arguments)
        )
    if comm.rank == 0:
        rows = stopped_rows(summary, folder) if summary.get("stopped") else _report(summary, folder, case)
        show(arguments, summary, aligned(rows))
    return exit_code(summary)


def _report(summary: dict[str, Any], folder: Path, case: "Case") -> list[tuple[str, object]]:
    rows: list[tuple[str, object]] = []
    if summary.get("boundary"):
        rows.append(("boundary", summary["boundary"]["name"]))
    rows.append(("converged" if summary["converged"] else "NOT converged", work_done(summary)))
    for key, form in _FIGURES.items():
        if summary.get(key) is not None:
            rows.append((key.replace("_", " "), format(summary[key], form)))
    if (estimate := summary.get("error_estimate")) is not None:
        rows.append(("error estimate", f"{estimate:.1e} ({percent(estimate)} of the excess energy)"))
    if summary["converged"] and summary.get("accuracy_met") is False:
        remedy = "choose parameters at which both grains are stable, as the warning above suggests"
        rows.append(("accuracy", f"{percent(case.grid.accuracy or 0)} is NOT met: {remedy}"))
    if case.interface.mass == "open":
        rows.append(("excess mass", f"{summary['excess_mass']:.6g}"))
    if summary.get("stable") is not None:
        saddle = "no: a saddle" if case.solver.relax else "no: a saddle, which --relax would leave"
        rows.append(("lowest eigenvalue", f"{summary['lowest_eigenvalue']:.4g}"))
        rows.append(("stable", "yes" if summary["stable"] else saddle))
    if any(summary.get("shift") or ()):
        rows.append(("shift", ", ".join(f"{round(part, 4) + 0.0:g}" for part in summary["shift"]) + " a"))
    if summary["converged"]:
        state = "the lowest one found" if case.solver.relax else "the one with its start's symmetry and shift"
        rows.append(("state", f"{state}, between clamped ends; `qpmpi energy` gives the physical energy"))
    elif (count := summary["iterations"]) >= case.solver.max_iterations:
        rows.append(("to go on", f"add --set solver.max_iterations={max(2 * count, 100)}"))
    files = [name for name in ("result.h5", "summary.json", "interface.png") if (folder / name).exists()]
    return [*rows, ("files", f"{folder}: {', '.join(files)}")]
