"""The scaling model counts what the ranks really send, and its advice follows the size of a case."""

import numpy as np
import pytest

import qpmpi
from qpmpi.field.search.plan import Plan
from qpmpi.field.solver.functional import Functional
from qpmpi.field.solver.nonlinear_terms import zones_of
from qpmpi.field.solver.scaling import Network, Workload
from qpmpi.field.solver.timings import Timings
from qpmpi.parallel.communicator import Communicator

TWIST = {"interface": {"twist": 30, "half_width": 4}}


def cube(modes):
    return TWIST | {"grid": {"degree": 124, "modes": modes}}


@pytest.mark.mpi
@pytest.mark.parametrize("symmetric", [True, False])
def test_the_model_has_the_bytes_of_a_real_evaluation(world, symmetric):
    comm = Communicator(world)
    plan = Plan(qpmpi.load_case(TWIST), comm.size, comm)
    grid, group = plan.refinement.first, plan.group(symmetric=symmetric)
    functional = Functional(plan.problem, grid, group, comm, Timings(comm))
    before = comm.traffic.bytes
    functional.evaluate(np.zeros(functional.shape), np.zeros(functional.shape))
    functional.close()
    work = Workload(zones_of(grid, functional.unknowns.ends), group, single=False)
    assert work.bytes_sent(comm.size) == comm.traffic.bytes - before > 0


def test_larger_cases_are_advised_more_ranks():
    small, middle, large = (qpmpi.plan(cube(modes))["advised_ranks"] for modes in (2, 6, 12))
    assert 1 == small < middle < large


def test_ranks_never_beat_their_number_and_lose_on_a_slow_link():
    work = Plan(qpmpi.load_case(cube(8)), 1).largest().workload
    alone = work.iteration_seconds(1)
    assert all(1 < alone / work.iteration_seconds(ranks) < ranks for ranks in (2, 3, 8, 64))
    assert work.iteration_seconds(2, Network(bytes_per_second=1e6)) > alone
