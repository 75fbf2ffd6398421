"""Solve a case for many values of some keys, with one table and one plot. Run again, it resumes."""

import argparse
import sys
from collections import Counter
from typing import Any

from qpmpi.cli.common import (
    DONE,
    FAILED,
    NOT_CONVERGED,
    STOPPED,
    add_case_arguments,
    naming_the_case,
    read_case,
    show,
)
from qpmpi.cli.run import add_run_arguments, run_options, solver_keys
from qpmpi.errors import InputError

PARALLEL = True


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case_arguments(parser)
    parser.add_argument(
        "--vary",
        action="append",
        required=True,
        metavar="KEY=VALUES",
        help="a key and its values, as a list (interface.twist=10,20,30), a range with both ends "
        "(interface.shift.y=0:0.5:0.1) or both; repeat it for every combination of several keys",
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
    add_run_arguments(parser)
    parser.epilog = (
        "Exit codes: 2 bad input; 75 cases are left, run again; otherwise 1 a case failed, "
        "3 a case did not converge, 0 all are done."
    )


def execute(arguments: argparse.Namespace) -> int:
    from qpmpi.case.variation import Variation, label
    from qpmpi.parallel.abort import on_root
    from qpmpi.views.progress import showing_progress

    comm, vary = arguments.comm, _varied(arguments.vary)
    case = on_root(comm, lambda: read_case(arguments, solver_keys(arguments) | Variation(vary).first()))

    from qpmpi.api.sweep import sweep, sweep_folder
    from qpmpi.workflow import sweep_status

    def tell(row: dict[str, Any]) -> None:
        line = f"case {row['index']} ({label(row['values'])}): {row['status']}"
        if row["iterations"] is not None:
            line += f", excess energy {_number(row['excess_energy'])} after {row['iterations']} iterations"
        # One write, so that the lines of two groups do not mix.
        sys.stderr.write(f"{line}: {row['error']}\n" if row["error"] else f"{line}\n")
        sys.stderr.flush()

    folder = sweep_folder(case, arguments.output)
    with naming_the_case(arguments), showing_progress(quiet=True):
        rows = sweep(
            case,
            vary,
            folder,
            comm=comm,
            ranks_per_case=arguments.ranks_per_case,
            task=arguments.task,
            solve=not arguments.list,
            progress=None if arguments.quiet else tell,
            **run_options(arguments),
        )
    counts = Counter(row["status"] for row in rows)
    is_unfinished = any(status in counts for status in sweep_status.UNFINISHED)
    closing = [", ".join(f"{count} {status}" for status, count in counts.items())]
    if not arguments.list:
        closing[0] += "; the same command goes on" * is_unfinished
        closing.append(f"files: {folder / sweep_status.TABLE_NAME}, {folder / sweep_status.PLOT_NAME}")
    if comm.rank == 0:
        show(arguments, rows, [*_table(rows), *closing])
    if arguments.list:
        return DONE
    if is_unfinished:
        return STOPPED
    return (
        FAILED
        if sweep_status.FAILED in counts
        else NOT_CONVERGED
        if sweep_status.NOT_CONVERGED in counts
        else DONE
    )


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


def _number(value: float | None) -> str:
    return "" if value is None else f"{value:.6g}"


def _table(rows: list[dict[str, Any]]) -> list[str]:
    from qpmpi.case.variation import short_key, short_value

    lines = [["case", *map(short_key, rows[0]["values"]), "sigma", "excess energy", "status"]]
    for row in rows:
        status = f"{row['status']}: {row['error']}" if row["error"] else row["status"]
        figures = [str(row["sigma"] or ""), _number(row["excess_energy"])]
        lines.append([str(row["index"]), *map(short_value, row["values"].values()), *figures, status])
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]
