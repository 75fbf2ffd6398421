"""What the benchmarks share: verdicts, an earlier release to compare with, and measured runs."""

import functools
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
#: The release that solved on fixed ellipsoids of modes, with a pruned transform on a box
BASELINE = "45d7a39"


def report(
    name: str, figure: float, target: float, unit: str, *, least: bool = False, note: str = ""
) -> bool:
    """Print a figure beside its target, which is an upper bound unless ``least``."""
    met = figure >= target if least else figure <= target
    remark = f" ({note})" if note else ""
    print(f"{name}: {figure:.3g} {unit}{remark}; target {target:g}; {'met' if met else 'MISSED'}", flush=True)
    return met


def best_seconds(action: Callable[[], object], repeats: int = 5) -> float:
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        action()
        times.append(time.perf_counter() - began)
    return min(times)


@functools.cache
def baseline(commit: str = BASELINE) -> Path:
    """The folder to put on PYTHONPATH for a release, which is built from the history on first use."""
    folder = ROOT / "build" / commit
    if not (folder / "qpmpi" / "native" / "libgeneric.so").exists():
        folder.mkdir(parents=True, exist_ok=True)
        archive = subprocess.run(["git", "-C", ROOT, "archive", commit], check=True, stdout=subprocess.PIPE)
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        build = [sys.executable, "setup.py", "build_ext", "--inplace"]
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        subprocess.run(
            build, cwd=folder, env=os.environ | {"PATH": path}, check=True, stdout=subprocess.DEVNULL
        )
    return folder


def resident(field: str) -> float:
    """Bytes of this process: "VmRSS" now, or "VmHWM" at its peak."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return 1024 * float(next(line for line in lines if line.startswith(field)).split()[1])


def launched(script: str, task: Any, ranks: int, *, package: Path = ROOT) -> Any:
    """Run a script with one JSON argument on so many ranks, and return the JSON that it prints."""
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    line, environment = [*launcher, sys.executable, script, json.dumps(task)], {"PYTHONPATH": str(package)}
    return json.loads(
        subprocess.run(line, check=True, stdout=subprocess.PIPE, env=os.environ | environment).stdout
    )


def measured_run(
    case: dict[str, Any],
    ranks: int = 1,
    *,
    command: str = "run",
    picture: bool = False,
    old: bool | str = False,
    max_time: float | None = None,
) -> dict[str, Any]:
    """The summary of a whole run, with each rank's `peak` bytes. ``old`` has a `baseline` make it: the
    first release, or the commit that it names.

    Its `cpu_seconds` are rank 0's for the same work as `seconds`, which other processes disturb less.
    """
    package = baseline(BASELINE if old is True else old) if old else ROOT
    with tempfile.TemporaryDirectory() as folder:
        return dict(launched(__file__, [case, folder, command, picture, max_time], ranks, package=package))


def _run(case: dict[str, Any], folder: str, command: str, picture: bool, max_time: float | None) -> None:
    import logging

    import qpmpi
    from qpmpi.parallel.launch import world

    logging.disable()
    comm, run = world(), getattr(qpmpi, command)
    wall, cpu = time.perf_counter(), time.process_time()
    summary = run(case, folder, comm=comm.mpi, picture=picture, max_time=max_time)
    busy = (time.process_time() - cpu) / (time.perf_counter() - wall)
    summary |= {"cpu_seconds": busy * summary["seconds"], "peak": comm.gather(resident("VmHWM"))}
    if comm.rank == 0:
        print(json.dumps(summary))


if __name__ == "__main__":
    _run(*json.loads(sys.argv[1]))
