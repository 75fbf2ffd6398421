"""Scaling, held by counts: the bytes that ranks send, the arrays that they hold, and the largest task."""

import math
import re
import tracemalloc

import numpy as np
import pytest

import qpmpi
from qpmpi.field.search.plan import Plan
from qpmpi.field.solver.functional import Functional
from qpmpi.field.solver.mode_selection import candidate_grid
from qpmpi.field.solver.nonlinear_terms import savings
from qpmpi.field.solver.residual import examine
from qpmpi.field.solver.scaling import Network, Workload
from qpmpi.field.solver.timings import Timings
from qpmpi.field.spectral.rounds import rounds
from qpmpi.parallel.communicator import Communicator

TWIST = {"interface": {"twist": 30, "half_width": 4}}
GENERAL = {
    "left": {"x": [5, -3, 7], "y": [3, 5, 0]},
    "right": {"x": [2, 11, -4], "y": [2, 0, 1]},
    "interface": {"twist": 17, "tilt": 9, "half_width": 4},
    "grid": {"accuracy": 0.01},
}


def cube(modes):
    return TWIST | {"grid": {"degree": 124, "modes": modes}}


def first_functional(case, comm, *, symmetric=True):
    plan = Plan(qpmpi.load_case(case), comm.size, comm)
    return Functional(
        plan.problem, plan.refinement.first, plan.group(symmetric=symmetric), comm, Timings(comm)
    )


def evaluate(functional):
    functional.evaluate(np.zeros(functional.shape), np.zeros(functional.shape))


@pytest.mark.mpi
@pytest.mark.parametrize(("case", "symmetric"), [(cube(5), True), (TWIST, False), (GENERAL, True)])
def test_the_model_has_the_bytes_of_a_real_evaluation(world, case, symmetric):
    comm = Communicator(world)
    functional = first_functional(case, comm, symmetric=symmetric)
    evaluate(functional)
    before = comm.traffic.bytes
    evaluate(functional)
    functional.close()
    work = Workload(functional.nonlinear.zones, savings(functional.unknowns.group), single=False)
    # The ranks' shares are not quite equal, and all are sent at the size of the largest.
    assert 1 <= comm.max(comm.traffic.bytes - before) / work.bytes_sent(comm.size) < 1.2


@pytest.mark.mpi
def test_a_rank_holds_only_its_share_of_a_grid_and_of_its_estimate(world, monkeypatch):
    # A round's buffers have a fixed limit, which is large beside this small grid.
    monkeypatch.setattr("qpmpi.field.spectral.rounds._MODES_IN_A_ROUND", 0)

    def peak_and_modes(comm):
        tracemalloc.start()
        functional = first_functional(GENERAL, comm)
        functional.single = True
        evaluate(functional)
        offered = candidate_grid(functional.problem, functional.grid, functional.unknowns.group, comm)
        residual = examine(functional, offered)
        functional.close()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return np.array([peak, len(functional.grid.modes), len(offered.modes), len(residual.leaders)])

    peak_and_modes(Communicator(world))  # fills the caches
    shared = Communicator(world).max(peak_and_modes(Communicator(world)))
    if world.rank == 0:
        peak, *modes = shared / peak_and_modes(Communicator())
        assert peak < 1 / world.size + 0.1
        assert max(modes) < 1.1 / world.size


@pytest.fixture(scope="module")
def general():
    return Plan(qpmpi.load_case(GENERAL | {"grid": {"accuracy": 0.001}}), 1).largest()


def test_a_rank_s_bytes_and_memory_fall_as_ranks_are_added(general):
    sent = [general.workload.bytes_sent(ranks) for ranks in (2, 4, 8, 16, 32, 64)]
    assert sent == sorted(sent, reverse=True) and sent[3] < 0.25 * sent[0]
    assert general.rank_bytes(16) < 0.125 * general.rank_bytes(1)


@pytest.mark.parametrize("ranks", [1, 2, 3, 5, 16, 128, 1000])
def test_each_plane_is_one_rank_s_task_and_none_is_large(general, ranks):
    zones = general.workload.zones
    sweeps = [sweep for sweeps in rounds(zones, 2, ranks) for sweep in sweeps]
    taken = [(plane.node, plane.side) for sweep in sweeps for plane in sweep[:ranks]]
    longest = sum(max(plane.zone.lattice.points for plane in sweep) for sweep in sweeps)
    assert taken == [(node, side) for node in range(zones[-1].nodes.stop) for side in (1, -1)]
    points = sum(2 * len(zone.nodes) * zone.lattice.points for zone in zones)
    assert longest <= points * (1 / ranks + 1 / 40)


def test_larger_cases_are_advised_more_ranks():
    small, middle, large = (qpmpi.plan(cube(modes))["advised_ranks"] for modes in (2, 6, 12))
    assert 1 == small < middle < large


def test_ranks_never_beat_their_number_and_lose_on_a_slow_link():
    work = Plan(qpmpi.load_case(cube(8)), 1).largest().workload
    alone = work.iteration_seconds(1)
    assert all(1 < alone / work.iteration_seconds(ranks) < ranks for ranks in (2, 3, 8, 64))
    assert work.iteration_seconds(2, Network(bytes_per_second=1e6)) > alone


@pytest.mark.parametrize("each", [0.2e9, 2e9, 8e9])
def test_a_refusal_names_the_ranks_that_would_do(each):
    case = qpmpi.load_case(GENERAL | {"grid": {"accuracy": 1e-4}})
    size, cause = Plan(case, 1).largest(), Plan(case, 2).refusal(2 * each).cause
    ranks, amount, unit = re.search(r"([\d,]+) ranks with ([\d.]+) (.)B each", cause).groups()
    ranks, held = int(ranks.replace(",", "")), float(amount) * {"M": 1e6, "G": 1e9}[unit]
    assert size.rank_bytes(ranks) <= 1.005 * held and size.rank_bytes(ranks - 1) > 0.995 * held
    assert ("as here" in cause) == (size.rank_bytes(math.inf) < each)
