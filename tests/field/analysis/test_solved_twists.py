"""The known features of BCC [100] twist boundaries, measured on real solutions at L = 4a."""

import itertools
from functools import cache

import numpy as np
import pytest

import qpmpi


@pytest.fixture(scope="module")
def analysed(tmp_path_factory):
    @cache
    def solve(angle):
        folder = tmp_path_factory.mktemp("twist")
        qpmpi.run({"interface": {"twist": angle, "half_width": 4}}, folder, picture=False)
        return folder

    return cache(lambda angle, **view: qpmpi.analyze(solve(angle), **({"size": 10, "box": 1} | view)))


@pytest.mark.parametrize("angle", [5, 15, 18, 30, 36, 45])
def test_the_first_two_levels_are_the_grains_own_waves(angle, analysed):
    def waves(count):
        pairs = [pair for pair in itertools.product((-1, 0, 1), repeat=2) if np.count_nonzero(pair) == count]
        return {mode for pair in pairs for mode in [(*pair, 0, 0), (0, 0, *pair)]}

    first, second, _ = analysed(angle)["levels"]
    assert set(map(tuple, first["modes"])) == waves(1) and set(map(tuple, second["modes"])) == waves(2)


@pytest.mark.parametrize(("angle", "orders"), [(30, (12, 4)), (45, (8, 8)), (18, (4, 4)), (36, (4, 4))])
def test_rotation_order(angle, orders, analysed):
    found = analysed(angle)
    assert (found["rotation_order"], found["exact_rotation_order"]) == orders
    assert found["network"] is None


def test_the_third_level_at_30_degrees_mixes_the_grains(analysed):
    third = analysed(30)["levels"][2]
    assert [1, -1, 1, 1] in third["modes"] or [1, 1, 1, -1] in third["modes"]
    assert third["amplitude"] == pytest.approx(0.046, abs=0.002)
    assert all(any(parts["left"]) and any(parts["right"]) for parts in third["reflections"])


def test_network_spacing_at_5_degrees(analysed):
    found = analysed(5)
    assert found["network"]["spacing"] == pytest.approx(11.43, rel=0.03)
    assert found["interface_position"] == pytest.approx(0, abs=1e-3)


def test_epsilon_at_15_degrees_and_agreement_far_above_chance(analysed):
    found = analysed(15, size=None)
    assert found["epsilon"] == pytest.approx(0.41, abs=0.01)
    shares = found["agreement"]
    assert min(shares["atoms_near_points"], shares["points_near_atoms"]) > 0.9
    assert max(shares["atoms_by_chance"], shares["points_by_chance"]) < 0.1


def test_atoms_at_the_end_of_the_slab_are_the_lattices(analysed):
    atoms = analysed(30, x=4.6, centre=(7, 2), box=2)["atoms_3d"]
    turn = np.exp(-1j * np.radians(15))
    x, y, z = np.transpose(atoms["positions"])
    halves = 2 * np.array([x, ((y + 1j * z) * turn).real, ((y + 1j * z) * turn).imag])
    assert len(x) > 10 and np.linalg.norm(halves - np.rint(halves), axis=0).max() / 2 < 0.01
