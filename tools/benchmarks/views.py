"""A large map, the size of a report, and all of the paper's interfaces on two cores."""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from _measuring import report

import qpmpi

PAPER = Path(__file__).resolve().parents[2] / "jobs" / "paper"


def map_seconds(folder: Path) -> float:
    """From the closed file to the values."""
    began, axis = time.perf_counter(), np.linspace(-50, 50, 2048)
    qpmpi.load_field(folder).grid(0, axis, axis)
    return time.perf_counter() - began


def main() -> bool:
    with tempfile.TemporaryDirectory() as scratch:
        began = time.perf_counter()
        paper = [sys.executable, PAPER / "reproduce.py", "-o", scratch, "--jobs", "2"]
        subprocess.run(list(map(str, paper)), check=True, stdout=subprocess.DEVNULL)
        verdicts = [report("21 interfaces, solved and drawn", (time.perf_counter() - began) / 60, 20, "min")]
        largest = max(Path(scratch).glob("*/result.h5"), key=lambda path: path.stat().st_size).parent
        for folder in (Path(scratch, "twist-30"), largest):
            seconds = statistics.median(map_seconds(folder) for _ in range(5))
            verdicts.append(report(f"2048 x 2048 map of {folder.name}", seconds, 2, "s"))
            verdicts.append(
                report(f"report of {folder.name}", qpmpi.report(folder).stat().st_size / 1e6, 5, "MB")
            )
    return all(verdicts)


if __name__ == "__main__":
    sys.exit(not main())
