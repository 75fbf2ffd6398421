"""Solve a case. Run again, it resumes from its checkpoint."""

import argparse
import math
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qpmpi.cli.common import (
    DONE,
    NOT_CONVERGED,
    STOPPED,
    add_case_arguments,
    aligned,
    naming_the_case,
    read_case,
    show,
)

if TYPE_CHECKING:
    from qpmpi.case.schema import Case

PARALLEL = True


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case_arguments(parser)
    parser.add_argument("-o", "--output", metavar="DIR", help="the output folder (default: results/NAME)")
    parser.add_argument(
        "--from", dest="start", metavar="RESULT", help="start from the field of another run's folder or file"
    )
    add_run_arguments(parser)
    parser.epilog = (
        "Exit codes: 0 done; 2 bad input; 3 not converged; 75 stopped early with a checkpoint, by a limit, "
        "SIGUSR1, SIGTERM or Ctrl-C; 1 anything else."
    )


def add_run_arguments(parser: argparse.ArgumentParser) -> None:
    """The flags of every command that solves cases."""
    parser.add_argument("--stability", action="store_true", help="find out whether the state is a minimum")
    parser.add_argument("--relax", action="store_true", help="leave saddles, and relax the grains' shift")
    parser.add_argument("--force", action="store_true", help="start again, whatever the folder holds")
    parser.add_argument(
        "--checkpoint-every",
        type=_seconds,
        metavar="SECONDS",
        help="the time between checkpoints (default: 120, or longer if they would take over 1%% of the run)",
    )
    parser.add_argument(
        "--max-time", type=_seconds, metavar="SECONDS", help="stop with a checkpoint within this time"
    )
    parser.add_argument(
        "--max-iterations", type=_count, metavar="N", help="stop with a checkpoint after N more iterations"
    )
    parser.add_argument("--no-picture", action="store_true", help="do not draw interface.png")
    parser.add_argument("-q", "--quiet", action="store_true", help="show no progress")


def solver_keys(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keys of the case that the flags set."""
    return {f"solver.{name}": True for name in ("stability", "relax") if getattr(arguments, name)}


def run_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The options of `qpmpi.run` that the flags set. The time limit counts from the program's start."""
    limit = arguments.max_time
    return {
        "force": arguments.force,
        "checkpoint_every": arguments.checkpoint_every,
        "max_time": None if limit is None else max(0.0, limit - (time.monotonic() - arguments.started)),
        "max_iterations": arguments.max_iterations,
        "picture": not arguments.no_picture,
    }


def exit_code(summary: dict[str, Any]) -> int:
    return STOPPED if summary.get("stopped") else DONE if summary["converged"] else NOT_CONVERGED


def execute(arguments: argparse.Namespace) -> int:
    from qpmpi.parallel.abort import on_root
    from qpmpi.views.progress import showing_progress

    comm = arguments.comm
    case = on_root(comm, lambda: read_case(arguments, solver_keys(arguments)))

    from qpmpi.api.job import output_folder
    from qpmpi.api.run import run

    folder = output_folder(case, arguments.output)
    with naming_the_case(arguments), showing_progress(quiet=arguments.quiet or comm.rank > 0) as progress:
        summary = run(
            case, folder, comm=comm, start=arguments.start, progress=progress, **run_options(arguments)
        )
    if comm.rank == 0:
        show(arguments, summary, aligned(_report(summary, folder, case)))
    return exit_code(summary)


def _report(summary: dict[str, Any], folder: Path, case: "Case") -> list[tuple[str, object]]:
    count = summary["iterations"]
    work = f"after {count} iteration{'s' * (count != 1)} and {summary['seconds']:.1f} s"
    if summary.get("stopped"):
        return [
            ("stopped", f"{work} ({summary['stopped']})"),
            ("checkpoint", f"in {folder}; the same command goes on from it"),
        ]
    rows: list[tuple[str, object]] = [("converged" if summary["converged"] else "NOT converged", work)]
    for key, form in _FIGURES.items():
        if summary.get(key) is not None:
            rows.append((key.replace("_", " "), format(summary[key], form)))
    if case.interface.mass == "open":
        rows.append(("excess mass", f"{summary['excess_mass']:.6g}"))
    if summary.get("stable") is not None:
        saddle = "no: a saddle" + ", which --relax would leave" * (not case.solver.relax)
        rows.append(("stable", "yes" if summary["stable"] else saddle))
    if any(summary.get("shift") or ()):
        rows.append(("shift", ", ".join(f"{round(part, 4) + 0.0:g}" for part in summary["shift"]) + " a"))
    if not summary["converged"] and count >= case.solver.max_iterations:
        rows.append(("to go on", f"add --set solver.max_iterations={2 * count}"))
    files = [name for name in ("result.h5", "summary.json", "interface.png") if (folder / name).exists()]
    return [*rows, ("files", f"{folder}: {', '.join(files)}")]


_FIGURES = {
    "energy": ".10g",
    "excess_energy": ".6g",
    "excess_energy_before": ".6g",
    "error_estimate": ".1e",
    "lowest_eigenvalue": ".4g",
}


def _seconds(text: str) -> float:
    try:
        if 0 <= float(text) <= math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} cannot be used; give a number of seconds, such as 3600")


def _count(text: str) -> int:
    if not text.isdecimal() or len(text) > 18:
        raise argparse.ArgumentTypeError(f"{text!r} cannot be used; give a whole number, such as 100")
    return int(text)
