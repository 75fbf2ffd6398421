"""A million PCPS points: time, memory, growth with the area, and the count against the prediction."""

import json
import math
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import qpmpi

_AXES = "x = [1, -1, 0]\ny = [1, 1, 0]\n"
CASES = {
    "[100] twist": "[interface]\ntwist = 30",
    "[110] tilt": f"[left]\n{_AXES}[right]\n{_AXES}[interface]\ntilt = 90",
    "BCC/FCC": '[model]\ngamma = 1.5\n[right]\nphase = "fcc"\n[interface]\ntwist = 15',
    "general": "[interface]\ntwist = 17\ntilt = 23",
}
EPSILON, POINTS, REPEATS = 0.45, 1_000_000, 5


def command_cost(case: Path, size: float) -> tuple[float, float, float]:
    """Wall and CPU seconds, and peak gigabytes, of the whole command with every point printed as JSON."""
    line = ["pcps", str(case), "--epsilon", str(EPSILON), "--size", str(size), "--json"]
    with case.with_suffix(".json").open("w+") as output:
        began = time.perf_counter()
        process = subprocess.Popen([sys.executable, "-m", "qpmpi", *line], stdout=output)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
        process.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        if process.returncode or json.loads(output.read(500).split(',"density"')[0] + "}")["count"] < POINTS:
            raise RuntimeError(f"{case} did not give {POINTS} points")
    unit = 1 if sys.platform == "darwin" else 1024
    return seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * unit / 1e9


def call_seconds(case: Path, size: float) -> float:
    began = time.process_time()
    qpmpi.pcps(case, epsilon=EPSILON, size=size)
    return time.process_time() - began


def main() -> bool:
    figures = []
    with tempfile.TemporaryDirectory() as folder:
        sizes = {}
        # The commands come first: a child's peak memory starts from its parent's.
        for index, (name, text) in enumerate(CASES.items()):
            case = Path(folder, f"{index}.toml")
            case.write_text(text)
            size = math.sqrt(1.01 * POINTS / qpmpi.pcps(case, epsilon=EPSILON).predicted_density)
            sizes[name] = case, size
            wall, cpu, gigabytes = command_cost(case, size)
            figures += [
                (name, "command, wall", wall, 5, "s"),
                (name, "command, CPU", cpu, 5, "s"),
                (name, "memory", gigabytes, 1, "GB"),
            ]
        for name, (case, size) in sizes.items():
            times = [(call_seconds(case, size), call_seconds(case, size / 10**0.5)) for _ in range(REPEATS)]
            large, small = map(statistics.median, zip(*times, strict=True))
            found = qpmpi.pcps(case, epsilon=EPSILON, size=size)
            figures += [
                (name, "library call", large, 5, "s"),
                (name, "ten times the area", large / small, 12, "times"),
                (
                    name,
                    "count against prediction",
                    100 * abs(found.density / found.predicted_density - 1),
                    1,
                    "%",
                ),
            ]
    for name, what, figure, target, unit in sorted(figures):
        print(
            f"{name}, {what}: {figure:.3g} {unit}; target {target}; {'met' if figure <= target else 'MISSED'}"
        )
    return all(figure <= target for _, _, figure, target, _ in figures)


if __name__ == "__main__":
    sys.exit(not main())
