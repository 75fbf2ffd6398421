"""What checkpoints cost at the default interval, and how soon `qpmpi --help` answers."""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from _measuring import report

import qpmpi
from qpmpi.runner.pace import DEFAULT_INTERVAL

CASE = {"interface": {"twist": 30, "half_width": 4}, "grid": {"degree": 124, "modes": 5}}
ITERATIONS = 15  # enough to fill the memory of L-BFGS, which is most of a checkpoint


def help_seconds() -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, "-m", "qpmpi", "--help"], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - began


def main() -> bool:
    with tempfile.TemporaryDirectory() as folder:
        summary = qpmpi.run(CASE, folder, max_iterations=ITERATIONS)
        size = Path(folder, "checkpoint.h5").stat().st_size
    write, step = summary["timings"]["io"], summary["seconds"] / ITERATIONS
    print(f"one checkpoint: {size / 1e6:.0f} MB in {write:.2f} s, synced; one iteration: {step:.2f} s")
    # A run would stretch its interval where writing is slow; this figure takes no credit for that.
    cheap = report("checkpoints' share of a run", 100 * write / (write + DEFAULT_INTERVAL), 2, "%")
    quick = report("qpmpi --help", statistics.median(help_seconds() for _ in range(7)), 0.3, "s")
    return cheap and quick


if __name__ == "__main__":
    sys.exit(not main())
