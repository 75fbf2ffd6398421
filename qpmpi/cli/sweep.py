"""Solve a case for many values of some keys, or for a table's rows. Run again, it resumes."""

import argparse
from collections import Counter
from typing import Any

from qpmpi.cli.common import (
    DONE,
    FAILED,
    NOT_CONVERGED,
    STOPPED,
    add_case_arguments,
    add_job_arguments,
    job_options,
    naming_the_case,
    read_case,
    show,
    warn_if_metal,
)
from qpmpi.cli.run import add_solver_arguments, solver_keys
from qpmpi.errors import InputError

PARALLEL = True


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case_arguments(parser)
    parser.add_argument(
        "--vary",
        action="append",
        default=[],
        metavar="KEY=VALUES",
        help="a key and its values, as a list (interface.twist=10,20,30), a range with both ends "
        "(interface.shift.y=0:0.5:0.1) or both; repeat it for every combination of several keys",
    )
    parser.add_argument(
        "--table",
        metavar="FILE",
        help="a CSV file with a case in each row; columns named as keys set them, and others are kept",
    )
    parser.add_argument(
        "--energy", action="store_true", help="find each boundary's physical energy, as `qpmpi energy` does"
    )
    parser.add_argument(
        "-o", "--output", metavar="DIR", help="the output folder (default: results/NAME-sweep)"
    )
    parser.add_argument(
        "--ranks-per-case",
        type=int,
        metavar="N",
        help="the size of the groups that take cases side by side (default: as few as memory allows)",
    )
    parser.add_argument("--task", type=int, metavar="INDEX", help="run only this case, counted from 0")
    parser.add_argument(
        "--list", action="store_true", help="show the cases and how they stand; solve nothing"
    )
    add_solver_arguments(parser)
    add_job_arguments(parser)
    parser.epilog = (
        "Exit codes: 2 bad input; 75 cases are left, run again; otherwise 1 a case failed, "
        "3 a case did not converge, 0 all are done."
    )


def execute(arguments: argparse.Namespace) -> int:
    from qpmpi.api.job import output_folder
    from qpmpi.api.sweep import sweep, variation
    from qpmpi.parallel.abort import on_root
    from qpmpi.runner import sweep_status
    from qpmpi.views.progress import showing_progress
    from qpmpi.views.sweep_files import PLOT_NAME, TABLE_NAME
    from qpmpi.views.sweep_table import misses_accuracy, terminal_lines

    comm = arguments.comm
    cases: Any = on_root(comm, lambda: variation(_varied(arguments.vary), arguments.table))
    case = on_root(comm, lambda: read_case(arguments, solver_keys(arguments) | cases.first()))
    folder = output_folder(case, arguments.output, "sweep")
    if not arguments.energy:
        warn_if_metal(arguments, case, "add --energy")
    with naming_the_case(arguments), showing_progress(quiet=True):
        rows = sweep(
            case,
            cases,
            folder,
            table=arguments.table,
            energy=arguments.energy,
            comm=comm,
            ranks_per_case=arguments.ranks_per_case,
            task=arguments.task,
            solve=not arguments.list,
            progress=not arguments.quiet,
            **job_options(arguments),
        )
    counts = Counter(row["status"] for row in rows)
    is_unfinished = any(status in counts for status in sweep_status.UNFINISHED)
    closing = [", ".join(f"{count} {status}" for status, count in counts.items())]
    if missed := sum(map(misses_accuracy, rows)):
        closing[0] += f"; {missed} missed grid.accuracy, and the notes in {TABLE_NAME} say what to do"
    if not arguments.list:
        if is_unfinished:
            closing[0] += "; the same command goes on"
        closing.append(f"files: {folder / TABLE_NAME}, {folder / PLOT_NAME}")
    if comm.rank == 0:
        show(arguments, rows, [*terminal_lines(rows), *closing])
    if arguments.list:
        return DONE
    if is_unfinished:
        return STOPPED
    if sweep_status.FAILED in counts:
        return FAILED
    return NOT_CONVERGED if sweep_status.NOT_CONVERGED in counts else DONE


def _varied(settings: list[str]) -> dict[str, str]:
    vary: dict[str, str] = {}
    for setting in settings:
        key, equals, values = setting.partition("=")
        if not equals:
            raise InputError(
                "has no values", "write KEY=VALUES, such as interface.twist=5:45:5", key=f"--vary {setting}"
            )
        if key in vary:
            raise InputError("is varied twice", "give all its values in one list", key=key)
        vary[key] = values
    return vary
