"""What the commands share: exit codes, the case's arguments, and the two forms of output."""

import argparse
import json
import logging
import math
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from qpmpi.errors import InputError

if TYPE_CHECKING:
    from qpmpi.case.schema import Case

DONE, FAILED, BAD_INPUT, NOT_CONVERGED, STOPPED = 0, 1, 2, 3, 75


def add_case_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", metavar="CASE", help="a case file (TOML)")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="replace a key of the case, such as interface.twist=24; repeatable",
    )


def add_job_arguments(parser: argparse.ArgumentParser, picture: str = "interface.png") -> None:
    """The flags of every command that solves cases."""
    parser.add_argument("--force", action="store_true", help="start again, whatever the folder holds")
    add_limit_arguments(parser)
    parser.add_argument(
        "--max-iterations", type=int, metavar="N", help="stop with a checkpoint after N more iterations"
    )
    parser.add_argument("--no-picture", action="store_true", help=f"do not draw {picture}")
    parser.add_argument("-q", "--quiet", action="store_true", help="show no progress")


def add_limit_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--checkpoint-every",
        type=_seconds,
        metavar="SECONDS",
        help="the time between checkpoints (default: 120, or longer if they would take over 1%% of the run)",
    )
    parser.add_argument(
        "--max-time", type=_seconds, metavar="SECONDS", help="stop with a checkpoint within this time"
    )


def time_left(arguments: argparse.Namespace) -> float | None:
    """Of --max-time, which counts from the program's start."""
    limit = arguments.max_time
    return None if limit is None else max(0.0, limit - (time.monotonic() - arguments.started))


def job_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords that `add_job_arguments` asked for."""
    return {
        "force": arguments.force,
        "checkpoint_every": arguments.checkpoint_every,
        "max_time": time_left(arguments),
        "max_iterations": arguments.max_iterations,
        "picture": not arguments.no_picture,
    }


def _seconds(text: str) -> float:
    with suppress(ValueError):
        if 0 <= float(text) <= math.inf:
            return float(text)
    raise argparse.ArgumentTypeError(f"{text!r} cannot be used; give a number of seconds, such as 3600")


def exit_code(summary: dict[str, Any]) -> int:
    return STOPPED if summary.get("stopped") else DONE if summary["converged"] else NOT_CONVERGED


def work_done(summary: dict[str, Any]) -> str:
    count = summary["iterations"]
    return f"after {count} {'iteration' if count == 1 else 'iterations'} and {summary['seconds']:.1f} s"


def stopped_rows(summary: dict[str, Any], folder: object) -> list[tuple[str, object]]:
    """What to say of a job that has stopped early."""
    return [
        ("stopped", f"{work_done(summary)} ({summary['stopped']})"),
        ("checkpoint", f"in {folder}; the same command goes on from it"),
    ]


def read_case(arguments: argparse.Namespace, extra: dict[str, Any] | None = None) -> "Case":
    """The case that `add_case_arguments` asked for; ``extra`` holds overrides from a command's own flags."""
    from qpmpi.case.reading import load_case, parse_value

    overrides = dict(extra or {})
    for setting in arguments.set:
        key, equals, value = setting.partition("=")
        if not equals:
            raise InputError(
                "has no value", "write KEY=VALUE, such as interface.twist=24", key=f"--set {setting}"
            )
        overrides[key.strip().lower()] = parse_value(value)
    return load_case(arguments.case, overrides)


@contextmanager
def naming_the_case(arguments: argparse.Namespace) -> Iterator[None]:
    """Put the case file's name before an error that names only one of its keys."""
    try:
        yield
    except InputError as error:
        table = (error.source or error.key).partition(".")[0]
        if table in ("model", "left", "right", "interface", "grid", "solver", "material"):
            raise error.within(arguments.case) from None
        raise


def warn_if_metal(arguments: argparse.Namespace, case: "Case", remedy: str) -> None:
    """For a command that is about the phase field alone, whose figures could be taken for the metal's."""
    from qpmpi.case.schema import has_two_elements

    if case.material and not has_two_elements(case) and not (arguments.comm and arguments.comm.rank):
        warn(f"this is only the phase field, in the model's units; for the metal's atoms and J/m^2, {remedy}")


def show(arguments: argparse.Namespace, value: Any, lines: Iterable[str]) -> None:
    """Print a command's answer: ``value`` under --json, and otherwise ``lines``."""
    print(json.dumps(value, allow_nan=False) if arguments.json else "\n".join(lines), flush=True)


def aligned(rows: Iterable[tuple[str, object]]) -> list[str]:
    """Names and values in two columns."""
    pairs = list(rows)
    width = max(len(name) for name, _ in pairs)
    return [f"{name:<{width}}  {value}" for name, value in pairs]


@contextmanager
def notes_shown() -> Iterator[None]:
    """Print what the package logs as `warn` does."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(logging.Formatter("qpmpi: note: %(message)s"))
    logging.getLogger("qpmpi").addHandler(handler)
    try:
        yield
    finally:
        logging.getLogger("qpmpi").removeHandler(handler)


def warn(message: str) -> None:
    print(f"qpmpi: note: {message}", file=sys.stderr, flush=True)
