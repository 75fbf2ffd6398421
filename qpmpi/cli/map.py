"""Map a phase's boundary energy over all five parameters. Run again, it resumes or grows."""

import argparse

from qpmpi.cli.common import (
    DONE,
    FAILED,
    STOPPED,
    add_case_arguments,
    add_limit_arguments,
    aligned,
    naming_the_case,
    read_case,
    show,
    time_left,
)
from qpmpi.views.text import unit_words

PARALLEL = True


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case_arguments(parser)
    parser.add_argument(
        "--samples", type=int, required=True, metavar="N", help="how many boundaries the map is to hold"
    )
    parser.add_argument("-o", "--output", metavar="DIR", help="the output folder (default: results/NAME-map)")
    parser.add_argument(
        "--start", metavar="MAP", help="a map of the same case, such as a bundled one, to go on from"
    )
    parser.add_argument(
        "--general",
        metavar="SHARE",
        help="of the samples that are general boundaries (default: 1/3, or 1/8 for a metal)",
    )
    parser.add_argument(
        "--ranks-per-case",
        type=int,
        metavar="N",
        help="the size of the groups that take samples side by side (default: as few as memory allows)",
    )
    parser.add_argument("--task", type=int, metavar="INDEX", help="compute only this sample, counted from 0")
    add_limit_arguments(parser)
    parser.add_argument("-q", "--quiet", action="store_true", help="show no progress")
    parser.epilog = (
        "Exit codes: 0 done; 2 bad input; 75 samples are left, run again; 1 too many samples failed."
    )


def execute(arguments: argparse.Namespace) -> int:
    from qpmpi.api.energy_map import energy_map
    from qpmpi.parallel.abort import on_root
    from qpmpi.views.progress import showing_progress

    comm = arguments.comm
    case = on_root(comm, lambda: read_case(arguments))
    with naming_the_case(arguments), showing_progress(quiet=True):
        summary = energy_map(
            case,
            arguments.samples,
            arguments.output,
            start=arguments.start,
            general=arguments.general,
            comm=comm,
            ranks_per_case=arguments.ranks_per_case,
            task=arguments.task,
            checkpoint_every=arguments.checkpoint_every,
            max_time=time_left(arguments),
            progress=not arguments.quiet,
        )
    status, error, failures = summary["status"], summary["cross_validation_error"], summary["failures"]
    units = unit_words(summary["units"])
    rows = [
        (
            "status" if arguments.task is None else f"sample {arguments.task}",
            "stopped; the same command goes on" if status == "stopped" else status,
        ),
        ("samples", summary["samples"] and f"{summary['samples']}, which took {summary['seconds']:.0f} s"),
        (
            "failed",
            failures and f"{len(failures)}; the last, in {failures[-1]['folder']}: {failures[-1]['error']}",
        ),
        ("error", error and f"{error:.2g} {units}, when each sample is predicted from the others"),
        ("file", summary["file"]),
    ]
    if comm.rank == 0:
        show(arguments, summary, aligned(row for row in rows if row[1]))
    return {"done": DONE, "failed": FAILED}.get(status, STOPPED)
