"""The scaling model against iterations on hosts whose links are slowed with tc.

The hosts are network namespaces, so this needs root. The model is given the network as plain all-to-all
exchanges find it. The last column has its error if it is given the links' nominal rate instead.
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
from qpmpi.field.optimise.lbfgs import PAIRS, Lbfgs
from qpmpi.field.search.refiner import Refiner
from qpmpi.field.search.solves import SolveOptions
from qpmpi.field.solver.functional import Functional
from qpmpi.field.solver.grid import Grid
from qpmpi.field.solver.nonlinear_terms import savings
from qpmpi.field.solver.problem import Problem
from qpmpi.field.solver.scaling import Network, Workload
from qpmpi.field.solver.timings import Timings
from qpmpi.parallel.communicator import Communicator
from qpmpi.parallel.launch import world

sys.path.insert(0, str(ROOT))
from tools.cluster.hosts import hosts

MEASURED = {"general (d = 6)": general(5, 0.04), "30 degree twist": twist(30, 8)}
MEGABITS = (100, 400)
BLOCKS, PROBES = (8, 1 << 18), 20


def functional_on(case: dict[str, Any], grid: Grid, comm: Communicator) -> Functional:
    problem = Problem.of(load_case(case))
    group, mine = problem.bicrystal.group, slice(comm.rank, None, comm.size)
    own = grid.dealt(group, grid.mode_keys[mine], grid.layer_of[mine], comm)
    functional = Functional(problem, own, group, comm, Timings(comm))
    functional.single = True
    return functional


def probed(comm: Communicator) -> Network:
    """From exchanges of a small and of a large block with each other rank, with no solver in them."""
    times = []
    for size in BLOCKS:
        blocks = np.zeros((2, comm.size, size), np.uint8)
        comm.mpi.Alltoall(*blocks)
        began = time.perf_counter()
        for _ in range(PROBES):
            comm.mpi.Alltoall(*blocks)
            comm.barrier()
        times.append((time.perf_counter() - began) / PROBES / (comm.size - 1))
    return Network((BLOCKS[1] - BLOCKS[0]) / (times[1] - times[0]), times[0])


def measure(case: dict[str, Any], path: str) -> None:
    """Print the median time of an iteration with one evaluation, the bytes that it sends, and the network."""
    comm = world()
    functional = functional_on(case, msgspec.json.decode(Path(path).read_bytes(), type=Grid), comm)
    minimiser, found = Lbfgs(functional, np.zeros(functional.shape)), []
    clock = time.perf_counter if comm.size > 1 else time.process_time
    minimiser.begin()
    for _ in range(2 * PAIRS + 1):
        began, sent, evaluations = clock(), comm.traffic.bytes, functional.evaluations
        minimiser.step()
        if functional.evaluations == evaluations + 1:
            found.append((clock() - began, comm.traffic.bytes - sent))
    network = probed(comm) if comm.size > 1 else Network()
    if comm.rank == 0:
        print(json.dumps([*map(statistics.median, zip(*found, strict=True)), network]))


def last_grid(case: dict[str, Any]) -> Grid:
    refiner = Refiner(load_case(case), Communicator(), SolveOptions())
    while not refiner.finished:
        refiner.step()
    return refiner.stage.functional.grid


def against_measurements() -> bool:
    errors = []
    print("case              hosts  Mbit/s  probed  MB sent  measured ms  model ms  error  nominal")
    with hosts(3) as cluster, tempfile.TemporaryDirectory() as folder:
        if not cluster.are_apart:
            sys.exit("links can be slowed only between network namespaces")
        for name, case in MEASURED.items():
            grid, path = last_grid(case), Path(folder, "grid.json")
            path.write_bytes(msgspec.json.encode(grid))
            alone = functional_on(case, grid, Communicator())
            work = Workload(alone.nonlinear.zones, savings(alone.unknowns.group), single=True)
            for ranks, megabits in [(1, 0), *((ranks, rate) for rate in MEGABITS for ranks in (2, 3))]:
                launcher = []
                if ranks > 1:
                    cluster.slow_down(megabits * 1e6 / 8)
                    launcher = cluster.mpirun(range(ranks))
                line = [*launcher, sys.executable, __file__, json.dumps([case, str(path)])]
                environment = os.environ | cluster.settings | {"PYTHONPATH": str(ROOT)}
                done = subprocess.run(line, env=environment, check=True, stdout=subprocess.PIPE, timeout=600)
                seconds, sent, network = json.loads(done.stdout)
                model = work.iteration_seconds(ranks, Network(*network))
                nominal = work.iteration_seconds(ranks, Network(megabits * 1e6 / 8))
                errors += [abs(model / seconds - 1)] * (ranks > 1)
                link = f"{megabits:7} {8e-6 * network[0]:7.0f}" if ranks > 1 else " " * 15
                times = f"{1e3 * seconds:12.1f} {1e3 * model:9.1f} {model / seconds - 1:+6.0%}"
                print(f"{name:17} {ranks:5} {link} {sent / 1e6:8.2f} {times} {nominal / seconds - 1:+8.0%}")
    return report("the model's largest error on a slow link", 100 * max(errors), 30, "%")


if __name__ == "__main__":
    if sys.argv[1:]:
        measure(*json.loads(sys.argv[1]))
    else:
        sys.exit(not against_measurements())
