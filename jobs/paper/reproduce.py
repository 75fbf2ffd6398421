"""Solve and draw the paper's 21 interfaces, and set each of its claims beside what is measured.

Stop it at any time: the same command goes on from the checkpoints, and skips what is finished.
"""

import argparse
import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from fnmatch import fnmatch
from pathlib import Path

from qpmpi.cli.common import BAD_INPUT, DONE, FAILED, NOT_CONVERGED, STOPPED

# In this order the slowest come first, so that no core is left with a long case at the end.
CASES = sorted(
    Path(__file__).parent.glob("*.toml"), key=lambda path: (path.stem.startswith("tilt"), path.stem)
)


class Failure(Exception):
    """A command did not finish; the arguments are its exit code and what it said."""


class Commands:
    """Runs qpmpi commands side by side, and passes a request to stop on to all of them."""

    def __init__(self) -> None:
        self.running: set[subprocess.Popen[str]] = set()
        self.stopping = False
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1):
            signal.signal(number, self.stop)

    def stop(self, *_: object) -> None:
        self.stopping = True
        for process in list(self.running):
            process.terminate()

    def __call__(self, *arguments: object) -> str:
        """The command's JSON. It has a session of its own, or Ctrl-C would reach it twice."""
        if self.stopping:
            raise Failure(STOPPED, "not reached")
        line = [sys.executable, "-m", "qpmpi", *map(str, arguments), "--json"]
        pipe = subprocess.PIPE
        with subprocess.Popen(line, stdout=pipe, stderr=pipe, text=True, start_new_session=True) as process:
            self.running.add(process)
            if self.stopping:
                process.terminate()
            answer, complaint = process.communicate()
            self.running.discard(process)
        if process.returncode in (DONE, NOT_CONVERGED):
            return answer
        if self.stopping or process.returncode == STOPPED:
            raise Failure(STOPPED, "stopped")
        raise Failure(BAD_INPUT if process.returncode == BAD_INPUT else FAILED, complaint.strip())


def reproduce(case: Path, options: argparse.Namespace, qpmpi: Commands) -> int:
    """Solve, draw and analyze one case, and return an exit code."""
    folder, began = options.output / case.stem, time.monotonic()
    analysis = folder / "analysis.json"
    flags = [*(f"--set={setting}" for setting in options.set), *["--force"] * options.force]
    try:
        summary = json.loads(qpmpi("run", case, "-o", folder, "--quiet", "--no-picture", *flags))
        # The analysis is written last, so it also says that the pictures are there.
        if not is_current(analysis):
            qpmpi("plot", folder, "--dpi", options.dpi)
            draft = analysis.with_suffix(".part")
            draft.write_text(qpmpi("analyze", folder))
            draft.replace(analysis)
    except Failure as failure:
        code, outcome = failure.args
    else:
        code = DONE if summary["converged"] else NOT_CONVERGED
        outcome = f"excess energy {summary['excess_energy']:.5f}{', NOT CONVERGED' * bool(code)}"
    print(f"{case.stem:14} {time.monotonic() - began:5.0f} s  {outcome}\n", end="", flush=True)
    return int(code)


def is_current(analysis: Path) -> bool:
    try:
        return analysis.stat().st_mtime_ns >= analysis.with_name("result.h5").stat().st_mtime_ns
    except OSError:
        return False


def main() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    parser = argparse.ArgumentParser(prog="tools/paper", description=__doc__)
    parser.add_argument(
        "-o", "--output", type=Path, default=Path("results/paper"), help="(default: %(default)s)"
    )
    parser.add_argument(
        "--jobs", type=int, default=min(cores, 4), metavar="N", help="cases at a time (default: %(default)s)"
    )
    parser.add_argument("--only", action="append", metavar="PATTERN", help="such as 'tilt-*'; repeatable")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="for every case")
    parser.add_argument("--force", action="store_true", help="solve again, whatever the folders hold")
    parser.add_argument("--dpi", type=int, default=200, help="of the pictures (default: %(default)s)")
    parser.add_argument("--gallery", type=Path, metavar="FOLDER", help="for gallery.md (default: the output)")
    options = parser.parse_args()
    for pattern in options.only or ():
        if not any(fnmatch(case.stem, pattern) for case in CASES):
            parser.error(
                f"--only {pattern}: matches none of {', '.join(sorted(case.stem for case in CASES))}"
            )
    if options.jobs < 1 or not 30 <= options.dpi <= 1200:
        parser.error("give --jobs as 1 or more, and --dpi from 30 to 1200")
    cases = [case for case in CASES if any(fnmatch(case.stem, pattern) for pattern in options.only or ["*"])]

    commands = Commands()
    with ThreadPoolExecutor(options.jobs) as pool:
        codes = set(pool.map(lambda case: reproduce(case, options, commands), cases))
    if STOPPED in codes:
        print("Stopped. The same command, without --force, goes on from here.")
        return STOPPED

    from gallery import write_gallery

    finished = [case.stem for case in CASES if is_current(options.output / case.stem / "analysis.json")]
    if finished:
        print(write_gallery(options.output, finished, options.gallery or options.output))
    return next((code for code in (FAILED, BAD_INPUT, NOT_CONVERGED) if code in codes), DONE)


if __name__ == "__main__":
    sys.exit(main())
