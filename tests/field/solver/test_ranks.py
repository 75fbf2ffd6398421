"""Results do not depend on the number of ranks."""

import numpy as np
import pytest

from qpmpi.parallel.communicator import Communicator
from qpmpi.parallel.fetch import Fetch

from ...solving import LAMELLAE, SIGMA_5, TILT_AXES, as_start, case, refined, solved

pytestmark = pytest.mark.mpi

CASES = {
    "cube": case(twist=30, half_width=1, degree=24, modes=2),
    "refined": case(TILT_AXES, tilt=90, half_width=1),
    "layered": case(twist=20, half_width=3, accuracy=0.02, solver={"stability": True}),
    "d = 6": case(twist=31, tilt=23, half_width=0.25, degree=6, modes=1, solver={"tolerance": 1e-5}),
    "apg": case(twist=SIGMA_5, half_width=1, degree=20, modes=3, solver={"method": "apg"}),
    "relaxed": case(twist=SIGMA_5, half_width=0.75, degree=15, modes=3, solver={"relax": True, "starts": 1}),
    "d = 0": case(LAMELLAE, shift=[0.2, 0, 0], solver={"stability": True}),
}


@pytest.mark.parametrize("name", CASES)
def test_the_same_result_as_on_one_rank(world, name):
    shared = solved(CASES[name], world)
    modes, coefficients = shared.field()
    parts = world.gather((modes, coefficients[:]))
    found = shared.summary()
    if world.rank:
        return
    alone = solved(CASES[name])
    expected = alone.summary()
    # With a free shift it is the excess energy that is stationary, and not the slab's mean energy.
    minimised = "excess_energy" if CASES[name].solver.relax else "energy"
    assert found[minimised] == pytest.approx(expected[minimised], rel=1e-11)
    assert found.get("lowest_eigenvalue", 0) == pytest.approx(expected.get("lowest_eigenvalue", 0), rel=1e-4)
    modes, coefficients = (np.concatenate(each) for each in zip(*parts, strict=True))
    own_modes, own_coefficients = alone.field()
    places = {tuple(mode): place for place, mode in enumerate(modes)}
    assert len(places) == len(modes) == len(own_modes)
    order = [places[tuple(mode)] for mode in own_modes]
    assert np.allclose(coefficients[order], own_coefficients[:], rtol=0, atol=1e-6)


def test_float32_shows_the_ranks_only_in_its_own_round_off(world):
    problem = case(twist=31, tilt=23, half_width=3, accuracy=0.05)
    shared = refined(problem, world)
    found, was_single = shared.outcome(""), shared.stage.functional.single
    shared.close()
    assert was_single
    if world.rank == 0:
        assert found.energy == pytest.approx(solved(problem).summary()["excess_energy"], rel=1e-5)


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
