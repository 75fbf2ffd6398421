"""The scaling model against iterations on hosts whose links are slowed with tc, and its word on more ranks.

The hosts are network namespaces, so this needs root. The model is told the links' rate, and nothing else.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from _cases import general, twist
from _measuring import ROOT, report

from qpmpi import load_case
from qpmpi.optimise.lbfgs import PAIRS, Lbfgs
from qpmpi.parallel.communicator import Communicator
from qpmpi.parallel.launch import world
from qpmpi.solver.functional import Functional
from qpmpi.solver.grid import Grid
from qpmpi.solver.nonlinear_terms import zones_of
from qpmpi.solver.problem import Problem
from qpmpi.solver.scaling import Network, Workload
from qpmpi.solver.timings import Timings
from qpmpi.workflow.plan import Plan
from qpmpi.workflow.run_driver import RunDriver

sys.path.insert(0, str(ROOT))
from tools.cluster.hosts import hosts

MEASURED = {"general (d = 6)": general(5, 0.015), "30 degree twist": twist(30, 8, 3e-3)}
MEGABITS = (100, 400)
PAYLOAD = 1448 / 1514  # of a full packet of TCP over Ethernet
TCP_SECONDS = 50e-6  # for a message
CUBE = {"interface": {"twist": 30}, "grid": {"degree": 240, "modes": 10}}
MODELLED = {"general, accuracy 0.001": general(5, 1e-3), "twist, degree 240, modes 10": CUBE}
RANKS = (1, 2, 4, 8, 16, 32, 64, 128)


def functional_on(case: dict[str, Any], grid: Grid, comm: Communicator) -> Functional:
    problem = Problem.of(load_case(case))
    functional = Functional(problem, grid, problem.bicrystal.group, comm, Timings(comm))
    functional.single = True
    return functional


def measure(case: dict[str, Any], path: str) -> None:
    """Print the median time of an iteration with one evaluation, and the bytes that rank 0 sends in it."""
    comm = world()
    functional = functional_on(case, msgspec.json.decode(Path(path).read_bytes(), type=Grid), comm)
    minimiser, found = Lbfgs(functional, np.zeros(functional.shape)), []
    clock = time.perf_counter if comm.size > 1 else time.process_time
    minimiser.begin()
    for _ in range(PAIRS + 3):
        began, sent, evaluations = clock(), comm.traffic.bytes, functional.evaluations
        minimiser.step()
        if functional.evaluations == evaluations + 1:
            found.append((clock() - began, comm.traffic.bytes - sent))
    if comm.rank == 0:
        print(json.dumps([statistics.median(column) for column in zip(*found, strict=True)]))


def last_grid(case: dict[str, Any]) -> Grid:
    driver = RunDriver(load_case(case), Communicator())
    while not driver.finished:
        driver.step()
    grid = driver.as_start().grid
    assert grid
    return grid


def against_measurements() -> bool:
    errors = []
    print("case              hosts  Mbit/s  MB sent  measured ms  model ms  error")
    with hosts(3) as cluster, tempfile.TemporaryDirectory() as folder:
        if not cluster.are_apart:
            sys.exit("links can be slowed only between network namespaces")
        for name, case in MEASURED.items():
            grid, path = last_grid(case), Path(folder, "grid.json")
            path.write_bytes(msgspec.json.encode(grid))
            unknowns = functional_on(case, grid, Communicator()).unknowns
            work = Workload(zones_of(grid, unknowns.ends), unknowns.group, single=True)
            for ranks, megabits in [(1, 0), *((ranks, rate) for rate in MEGABITS for ranks in (2, 3))]:
                network, launcher = Network(PAYLOAD * megabits * 1e6 / 8, TCP_SECONDS), []
                if ranks > 1:
                    cluster.slow_down(megabits * 1e6 / 8)
                    launcher = cluster.mpirun(range(ranks))
                line = [*launcher, sys.executable, __file__, json.dumps([case, str(path)])]
                environment = os.environ | cluster.settings | {"PYTHONPATH": str(ROOT)}
                done = subprocess.run(line, env=environment, check=True, stdout=subprocess.PIPE, timeout=600)
                (seconds, sent), model = json.loads(done.stdout), work.iteration_seconds(ranks, network)
                errors += [abs(model / seconds - 1)] * (ranks > 1)
                print(
                    f"{name:17} {ranks:5} {megabits or '':7} {sent / 1e6:8.2f} {1e3 * seconds:12.1f} "
                    f"{1e3 * model:9.1f} {model / seconds - 1:+6.0%}",
                    flush=True,
                )
    return report("the model's largest error on a slow link", 100 * max(errors), 30, "%")


def show_model() -> None:
    for name, case in MODELLED.items():
        size = Plan(load_case(case), 1).largest()
        work = size.workload
        print(f"\nMODEL, {name}: {size.modes:,} modes, {size.memory_bytes(1) / 1e9:.1f} GB")
        print(
            f"one rank: {work.iteration_seconds(1):.3g} s an iteration; advised: {work.advised_ranks()} ranks"
        )
        for title, seconds in (("an iteration", work.iteration_seconds), ("a run", work.run_seconds)):
            print(
                f"speed-up of {title} on {RANKS}:", *(f"{seconds(1) / seconds(ranks):.1f}" for ranks in RANKS)
            )


if __name__ == "__main__":
    if sys.argv[1:]:
        measure(*json.loads(sys.argv[1]))
    else:
        show_model()
        print()
        sys.exit(not against_measurements())
