"""A model, not a measurement, of strong scaling to 1,024 ranks at d = 6.

A few of the ranks are laid out by the program's own code and time their share of the transform here, with the
exchanges counted but left out. The network is assumed. A real run on 16 ranks checks the counts.
"""

import json
import math
import sys
import time
from typing import Any
from unittest import mock

import numpy as np
from _measuring import best_seconds, launched
from qpmpi.spectral.layout import rank_grid

from qpmpi import load_case
from qpmpi.native.library import LANES
from qpmpi.parallel.communicator import Communicator, Traffic
from qpmpi.parallel.launch import world
from qpmpi.solver.nonlinear_terms import savings
from qpmpi.spectral.torus import Polynomial, Torus
from qpmpi.workflow.plan import Plan
from qpmpi.workflow.run_driver import RunDriver

# With the right grain's axes turned as well, the bicrystal has no symmetry.
TURNED = {"right": {"x": [1, 2, 3], "y": [3, 0, -1]}}
INTERFACE = {"tilt": 23, "twist": 31}
LARGE = TURNED | {"interface": INTERFACE, "grid": {"accuracy": 0.003}}
SMALL = TURNED | {"interface": INTERFACE | {"half_width": 2}, "grid": {"degree": 47, "modes": 2}}
RANKS = (1, 4, 16, 64, 256, 1024)
SECONDS_PER_MESSAGE, BYTES_PER_SECOND = 2e-6, 1e9  # for each rank
SAMPLES = 4  # ranks that are laid out; the slowest counts
STEPS = 8


class StandIn(Communicator):
    """One rank of many, whose teams along the split axes have these sizes."""

    def __init__(self, rank: int, teams: tuple[int, ...]) -> None:
        super().__init__()
        self.rank, self.size = rank, math.prod(teams)
        self._teams = zip(np.unravel_index(rank, teams), teams, strict=True)

    def split(self, colour: int) -> "StandIn":
        seat, size = next(self._teams)
        return StandIn(int(seat), (size,))


def share(plan: Plan, rank: int, ranks: int) -> dict[str, Any]:
    """One rank's part of one evaluation's transform, on the plan's last grid."""
    grid, bicrystal = plan.refinement.expected, plan.problem.bicrystal
    centre, reversible = savings(bicrystal.group)
    teams = rank_grid(plan.largest().planes, ranks)
    comm, began = StandIn(rank, teams), time.perf_counter()
    with mock.patch("mpi4py_fft.pencil.Transfer"):
        torus = Torus(grid.modeset(bicrystal), comm, halved=centre is not None)
    set_up = time.perf_counter() - began
    batches = math.ceil(math.ceil(grid.nodes / 2) / LANES) * (1 if reversible else 2)
    seconds = best_seconds(lambda: torus.convolve(Polynomial(1, 1, 1)), 2)
    comm.traffic = Traffic()
    torus.convolve(Polynomial(1, 1, 1))
    counts = {"bytes": batches * comm.traffic.bytes, "messages": batches * comm.traffic.messages}
    return {"teams": teams, "modes": len(torus.indices), "set_up": set_up, "fft": batches * seconds, **counts}


def count(case: dict[str, Any]) -> None:
    """Print what rank 0 of a real run sends in an iteration, and its time outside the transform."""
    comm = world()
    driver = RunDriver(load_case(case), comm)
    comm.traffic.bytes = comm.traffic.messages = comm.traffic.reductions = 0
    before = driver.summary()
    for _ in range(STEPS):
        driver.step()
    after, sent = driver.summary(), comm.traffic
    evaluations = after["evaluations"] - before["evaluations"]
    found = {name: getattr(sent, name) / evaluations for name in ("bytes", "messages", "reductions")}
    local = sum(
        after["timings"][kind] - before["timings"][kind] for kind in ("x_transform", "solves", "minimiser")
    )
    found["seconds_per_weight"] = local / evaluations / (after["modes"] * after["degree"])
    if comm.rank == 0:
        print(json.dumps(found))


def main() -> bool:
    counted, alone = launched(__file__, SMALL, 16), launched(__file__, SMALL, 1)
    expected = share(Plan(load_case(SMALL), 16), 0, 16)
    agrees = all(counted[name] == expected[name] for name in ("bytes", "messages"))
    print(f"an iteration on 16 real ranks: {counted}; the model's counts {'agree' if agrees else 'DIFFER'}")

    plan = Plan(load_case(LARGE), 1)
    size, degree = plan.largest(), plan.refinement.expected.degree
    print(
        f"MODEL for {size.modes} modes, degree {degree}, grid {size.points}, {size.data_bytes / 1e9:.1f} GB"
    )
    print("ranks  pencils          most modes  MB sent  messages  set-up s  compute s  network s  speed-up")
    serial = 0.0
    for ranks in RANKS:
        shares = [
            share(plan, rank, ranks) for rank in {*np.linspace(0, ranks - 1, SAMPLES).astype(int).tolist()}
        ]
        most = {name: max(each[name] for each in shares) for name in shares[0]}
        compute = most["fft"] + alone["seconds_per_weight"] * 2 * most["modes"] * degree
        hops = most["messages"] + counted["reductions"] * 2 * math.log2(ranks)
        network = hops * SECONDS_PER_MESSAGE + most["bytes"] / BYTES_PER_SECOND
        serial = serial or compute
        pencils = " x ".join(map(str, most["teams"]))
        print(
            f"{ranks:5}  {pencils:16} {most['modes']:10} {most['bytes'] / 1e6:8.1f} "
            f"{most['messages']:9} {most['set_up']:9.3f} {compute:10.4f} {network:10.4f} "
            f"{serial / (compute + network):9.1f}",
            flush=True,
        )
    return agrees


if __name__ == "__main__":
    if sys.argv[1:]:
        count(json.loads(sys.argv[1]))
    else:
        sys.exit(not main())
