"""What the commands share: exit codes, the case's arguments, and the two forms of output."""

import argparse
import json
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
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


def show(arguments: argparse.Namespace, value: Any, lines: Iterable[str]) -> None:
    """Print a command's answer: ``value`` under --json, and otherwise ``lines``."""
    print(json.dumps(value, allow_nan=False) if arguments.json else "\n".join(lines), flush=True)


def aligned(rows: Iterable[tuple[str, object]]) -> list[str]:
    """Names and values in two columns."""
    pairs = list(rows)
    width = max(len(name) for name, _ in pairs)
    return [f"{name:<{width}}  {value}" for name, value in pairs]


def warn(message: str) -> None:
    print(f"qpmpi: note: {message}", file=sys.stderr, flush=True)
