"""Results do not depend on the number of ranks, to the bit."""

import json

import numpy as np
import pytest
from msgspec.structs import replace

import qpmpi
from qpmpi.field.search.refiner import Refiner
from qpmpi.field.search.solves import SolveOptions
from qpmpi.parallel.communicator import Communicator
from qpmpi.parallel.fetch import Fetch
from qpmpi.storage.reading import read_result
from qpmpi.storage.records import Snapshot

from ...solving import LAMELLAE, SIGMA_5, TILT_AXES, TWO_SCALES, as_start, case, refined, solved

pytestmark = pytest.mark.mpi

CASES = {
    "cube": case(twist=30, half_width=1, degree=24, modes=2),
    "refined": case(TILT_AXES, tilt=90, half_width=1),
    "layered": case(twist=20, half_width=3, accuracy=0.02, solver={"stability": True}),
    "d = 6": case(twist=31, tilt=23, half_width=0.25, degree=6, modes=1, solver={"tolerance": 1e-5}),
    "float32": case(twist=31, tilt=23, half_width=3, accuracy=0.08),
    "apg": case(twist=SIGMA_5, half_width=1, degree=20, modes=3, solver={"method": "apg"}),
    "relaxed": case(twist=SIGMA_5, half_width=0.75, degree=15, modes=3, solver={"relax": True, "starts": 2}),
    "eighth order": case(TWO_SCALES, tilt=40, half_width=3, accuracy=0.05),
    "d = 0": case(LAMELLAE, shift=[0.2, 0, 0], solver={"stability": True}),
}
TIMES = {"seconds", "timings", "ranks", "notes", "output", "io_seconds"}


def steps(history):
    return [step._replace(seconds=0) for step in history]


def figures(summary):
    return {key: value for key, value in summary.items() if key not in TIMES}


@pytest.mark.parametrize("name", CASES)
def test_the_same_bits_as_on_one_rank(world, name):
    shared = solved(CASES[name], world)
    modes, coefficients = shared.field()
    parts = world.gather((modes, coefficients[:]))
    if world.rank:
        return
    alone = solved(CASES[name])
    assert steps(shared.history) == steps(alone.history)
    assert figures(shared.summary()) == figures(alone.summary())
    for found, expected in zip(zip(*parts, strict=True), alone.field(), strict=True):
        assert np.concatenate(found).tobytes() == expected[:].tobytes()


def test_a_boundary_s_energy_has_the_same_bits(world, mpi_tmp_path):
    from mpi4py import MPI

    keys = {"interface": {"twist": SIGMA_5}, "grid": {"accuracy": 0.05}, "solver": {"starts": 3}}
    shared = qpmpi.energy(keys, mpi_tmp_path / "shared", comm=world, picture=False)
    if world.rank == 0:
        alone = qpmpi.energy(keys, mpi_tmp_path / "alone", comm=MPI.COMM_SELF, picture=False)
        assert figures(shared) == figures(alone)
        blocks = (read_result(mpi_tmp_path / name).blocks() for name in ("shared", "alone"))
        for found, expected in zip(*blocks, strict=True):
            assert [each.tobytes() for each in found] == [each.tobytes() for each in expected]


def test_a_solve_in_float32_that_moves_between_one_rank_and_all_keeps_its_bits(world):
    problem, options, comm = CASES["float32"], SolveOptions(), Communicator(world)
    snapshot = None
    if world.rank == 0:
        first = Refiner(problem, Communicator(), options)
        for _ in range(4):
            first.step()
        snapshot = first.snapshot()
    snapshot = world.bcast(snapshot)
    rows = {name: array[world.rank :: world.size] for name, array in snapshot.rows.items()}
    middle = Refiner(problem, comm, options, saved=Snapshot(json.loads(json.dumps(snapshot.state)), rows))
    while middle.outcome("").stages < 2 or len(middle.outcome("").history) % 3:
        middle.step()
    assert middle.stage.functional.single and not middle.finished
    snapshot = middle.snapshot()
    rows = {name: comm.joined(array) for name, array in snapshot.rows.items()}
    middle.close()
    if world.rank == 0:
        last = refined(problem, saved=Snapshot(snapshot.state, rows))
        assert steps(last.outcome("").history) == steps(refined(problem).outcome("").history)


def test_ranks_that_cannot_be_used_are_told_a_count_that_can(world):
    driver = solved(CASES["d = 0"], world)
    assert f"can use 1 of the {world.size} ranks" in driver.notes[-1]


def test_a_start_may_be_shared_in_any_way(world):
    start = as_start(solved(CASES["cube"]))
    mine = slice(world.rank, None, world.size)
    share = type(start)(start.embedding, start.half_width, start.modes[mine], start.coefficients[mine])
    driver = solved(CASES["cube"], world, start=share)
    assert driver.iterations <= 1


def test_rows_are_fetched_from_whichever_rank_has_them(world):
    held = np.arange(40)[np.arange(40) % (world.size - 1) == world.rank - 1]
    wanted = np.random.default_rng(world.rank).integers(-3, 45, size=7 * world.rank)
    fetched = Fetch(Communicator(world), held, wanted)(np.column_stack([held + 0.5, -held]))
    expected = np.column_stack([wanted + 0.5, -wanted]) * ((wanted >= 0) & (wanted < 40))[:, None]
    assert np.array_equal(fetched, expected)


@pytest.mark.parametrize("name", ["layered", "relaxed"])
def test_a_run_that_is_stopped_and_resumed_on_other_ranks_keeps_its_bits(world, mpi_tmp_path, name):
    from mpi4py import MPI

    problem, whole = CASES[name], None
    if world.rank == 0:
        whole = qpmpi.run(problem, mpi_tmp_path / "whole", comm=MPI.COMM_SELF, picture=False)
    whole = world.bcast(whole)
    for share, is_shared in ((0.2, False), (0.55, True), (0.9, False)):
        if is_shared or world.rank == 0:
            limit, comm = int(share * whole["iterations"]), world if is_shared else MPI.COMM_SELF
            limited = replace(problem, solver=replace(problem.solver, max_iterations=limit))
            assert not qpmpi.run(limited, mpi_tmp_path / "parts", comm=comm, picture=False)["converged"]
        world.Barrier()
    found = qpmpi.run(problem, mpi_tmp_path / "parts", comm=world, picture=False)
    assert found["resumed_from"] > 0.8 * whole["iterations"]
    for key in ("excess_energy", "modes", "iterations", "lowest_eigenvalue"):
        assert found.get(key) == whole.get(key)
    residuals = (read_result(mpi_tmp_path / each).history()["residual"] for each in ("parts", "whole"))
    assert np.array_equal(*residuals)
