"""What the benchmarks share: verdicts, a measured run in processes of its own, and the floor of its work."""

import ctypes
import json
import math
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

_FFTW_MEASURE = 0
_PLANNING_SECONDS = 3.0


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


@dataclass(frozen=True)
class Work:
    """The evaluations on one grid."""

    points: list[int]
    round_trips: float  # of the whole grid, for each evaluation; symmetry's savings are taken off
    rows: int
    size: int
    nodes: int
    evaluations: int

    @classmethod
    def of(cls, functional: Any) -> "Work":
        products, basis = functional.products, functional.basis
        points = functional.grid.modeset(functional.problem.bicrystal).points
        nodes = int(np.count_nonzero(basis.weights))
        trips = nodes * len(products.sides) * products.torus.grid_points / math.prod(points)
        rows = int(functional.total(len(functional.rows)))
        return cls(list(points), trips, rows, basis.size, nodes, functional.evaluations)

    def floor(self) -> float:
        """The seconds, on one core, of one evaluation's bare FFTW round trips and matrix products."""
        weights, matrix = np.ones((self.rows, self.size)), np.ones((self.size, self.nodes))
        values = weights @ matrix
        products = best_seconds(
            lambda: (np.matmul(weights, matrix, values), np.matmul(values, matrix.T, weights))
        )
        return self.round_trips * _round_trip_seconds(self.points) + products


def _round_trip_seconds(points: list[int]) -> float:
    from qpmpi.spectral.fft import library

    fftw: Any = library()
    batch = max(1, 20_000 // math.prod(points))  # so that the cost of a call does not count
    grid = np.zeros((batch, *points))
    modes = np.zeros((batch, *points[:-1], points[-1] // 2 + 1), dtype=complex)
    shape, plans = (ctypes.c_int * len(points))(*points), []
    fftw.fftw_set_timelimit(ctypes.c_double(_PLANNING_SECONDS))
    for kind, arrays in (("c2r", (modes, grid)), ("r2c", (grid, modes))):
        planner = getattr(fftw, f"fftw_plan_many_dft_{kind}")
        planner.restype = ctypes.c_void_p
        source, target = ((ctypes.c_void_p(each.ctypes.data), None, 1, each[0].size) for each in arrays)
        plans.append(ctypes.c_void_p(planner(len(points), shape, batch, *source, *target, _FFTW_MEASURE)))
    grid[...] = modes[...] = 0
    seconds = best_seconds(lambda: [fftw.fftw_execute(plan) for plan in plans], 9) / batch
    for plan in plans:
        fftw.fftw_destroy_plan(plan)
    return seconds


def resident(field: str) -> float:
    """Bytes of this process: "VmRSS" now, or "VmHWM" at its peak."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return 1024 * float(next(line for line in lines if line.startswith(field)).split()[1])


def launched(script: str, task: Any, ranks: int) -> Any:
    """Run a script with one JSON argument on so many ranks, and return the JSON that it prints."""
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    line = [*launcher, sys.executable, script, json.dumps(task)]
    return json.loads(subprocess.run(line, check=True, stdout=subprocess.PIPE).stdout)


def measured_run(case: dict[str, Any], ranks: int = 1, *, picture: bool = True) -> dict[str, Any]:
    """The summary of a whole run, with each rank's `peak` bytes, and the seconds of its `floor`."""
    with tempfile.TemporaryDirectory() as folder:
        summary: dict[str, Any] = launched(__file__, [case, folder, picture], ranks)
    stages = [Work(**each) for each in summary.pop("work")]
    return summary | {"floor": sum(each.evaluations * each.floor() for each in stages) / ranks}


def _run(case: dict[str, Any], folder: str, picture: bool) -> None:
    from qpmpi.api.run import run
    from qpmpi.parallel.launch import world
    from qpmpi.solver.functional import Functional

    work, close = [], Functional.close

    def recording(functional: Functional) -> None:
        work.append(asdict(Work.of(functional)))
        close(functional)

    Functional.close = recording  # type: ignore[method-assign, assignment]
    comm = world()
    summary = run(case, folder, comm=comm.mpi, picture=picture)
    summary |= {"work": work, "peak": comm.gather(resident("VmHWM"))}
    if comm.rank == 0:
        print(json.dumps(summary))


if __name__ == "__main__":
    _run(*json.loads(sys.argv[1]))
