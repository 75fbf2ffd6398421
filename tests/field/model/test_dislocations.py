"""Special boundaries near a given one, and the energy of the dislocations between the two."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from qpmpi.case.reading import load_case
from qpmpi.crystallography.rotations import about
from qpmpi.crystallography.vicinal import nearest_special, slowest_beat
from qpmpi.field.model.dislocations import barnett_lothe, network_energy, prefactor, scaled_rise
from qpmpi.field.model.elasticity import stiffness_tensor
from qpmpi.field.solver.problem import Problem

A = 8.9
BCC = 2 * np.pi / A * np.array([[0.0, 1, 1], [1, 0, 1], [1, 1, 0]])
CUBIC = 2 * np.pi / A * np.eye(3)
BEAT = 0.0235
SIGMA_5, SIGMA_29 = 2 * np.degrees(np.arctan([1 / 3, 2 / 5]))


def turned(basis, axis, angle):
    return about(np.eye(3)[axis], -angle / 2) @ basis, about(np.eye(3)[axis], angle / 2) @ basis


def isotropic(shear, poisson):
    unit, lame = np.eye(3), 2 * shear * poisson / (1 - 2 * poisson)
    crossed = np.einsum("ik,jl->ijkl", unit, unit)
    return lame * np.multiply.outer(unit, unit) + shear * (crossed + crossed.transpose(0, 1, 3, 2))


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize(("angle", "special"), [(0.5, 0), (36.87, SIGMA_5), (36.5, SIGMA_5), (89.9, 90)])
def test_the_special_boundary_is_the_coincidence_nearby(axis, angle, special):
    found = nearest_special(*turned(BCC, axis, angle), BEAT)
    assert np.degrees(found.angle) == pytest.approx(abs(angle - special), abs=1e-9)
    assert np.array([found.left, found.right]) == pytest.approx(
        np.array(turned(BCC, axis, special)), abs=1e-12
    )
    assert found.relations.shape == (6, 4)


def test_anchors_stay_in_the_family_of_the_boundary():
    left, right = turned(BCC, 0, 43.5)
    first, second = nearest_special(left, right, BEAT).rotations(3)
    expected = turned(BCC, 0, SIGMA_29 + 3 * (43.5 - SIGMA_29))
    assert np.array([first @ left, second @ right]) == pytest.approx(np.array(expected), abs=1e-12)


@pytest.mark.parametrize("angle", [3, 30, 35, SIGMA_5, 45])
def test_a_resolved_boundary_has_no_special_one(angle):
    assert nearest_special(*turned(BCC, 0, angle), BEAT) is None


def test_rounding_in_all_five_parameters_is_undone():
    noise = Rotation.from_rotvec(np.random.default_rng(1).normal(size=(2, 3)) * 1e-4).as_matrix()
    found = nearest_special(*(noise @ turned(BCC, 0, SIGMA_5)), BEAT)
    assert found.relations.shape == (6, 4)
    assert found.angle < 1e-3


def test_few_general_boundaries_are_near_a_special_one_by_chance():
    pairs = Rotation.random(80, np.random.default_rng(0)).as_matrix().reshape(-1, 2, 3, 3) @ BCC
    assert sum(nearest_special(*pair, BEAT) is not None for pair in pairs) <= 6


def test_the_slowest_beat_is_that_of_the_dislocation_spacing():
    spacing = A / (2 * np.sin(np.radians(1.5)))
    assert slowest_beat(*turned(BCC, 1, 3)) == pytest.approx(2 * np.pi / spacing)


def test_isotropic_screws_and_edges_have_the_textbook_factors():
    tensor = barnett_lothe(isotropic(2.0, 0.3), np.array([[1.0, 0.0]]))[0]
    assert tensor == pytest.approx(np.diag([2 / 0.7, 2 / 0.7, 2]), abs=1e-9)


@pytest.mark.parametrize(
    ("axis", "angle", "burgers", "factor"),
    [
        (1, 0.5, A, 1 / (4 * np.pi * 0.7)),  # one array of edges
        (0, 0.5, A, 2 / (4 * np.pi)),  # two of screws
        (0, SIGMA_5 + 0.5, A / 5**0.5, 2 / (4 * np.pi)),  # of the DSC lattice
    ],
)
def test_the_prefactor_is_read_and_shockleys(axis, angle, burgers, factor):
    found = prefactor(nearest_special(*turned(CUBIC, axis, angle), BEAT), (isotropic(2.0, 0.3),) * 2)
    assert found == pytest.approx(factor * 2.0 * burgers * np.radians(0.5), rel=1e-3)


def test_the_prefactor_of_bcc_is_the_slope_of_solved_tilts():
    """The energies are those of periodic tilts by 2 atan(1/n), solved directly in wide slabs."""
    problem = Problem.of(load_case({"interface": {"tilt": 0.5}}))
    grains = problem.bicrystal.left, problem.bicrystal.right
    vicinal = nearest_special(grains[0].basis, grains[1].basis, BEAT)
    found = prefactor(vicinal, [stiffness_tensor(problem.model, grain) for grain in grains]) / vicinal.angle
    angles, energies = 2 * np.sin(np.arctan([1 / 41, 1 / 61])), np.array([0.00692151, 0.00525919])
    assert found == pytest.approx(-(np.diff(energies / angles) / np.diff(np.log(angles)))[0], rel=0.01)


def test_the_law_runs_from_read_and_shockleys_to_the_depth_of_the_cusp():
    assert network_energy(1e-7, 2.0) == pytest.approx(1e-7 * (1 + np.log(2.0 / 2e-7)), rel=1e-6)
    assert network_energy(1e3, 2.0) == pytest.approx(2.0 * (1 - 2.0 / 4e3), rel=1e-6)


@pytest.mark.parametrize("depth", [1e-2, 1, 1e3])
def test_one_point_gives_the_whole_cusp(depth):
    assert scaled_rise(network_energy(0.5, depth), 0.5, 0.2) == pytest.approx(network_energy(0.1, depth))


def test_without_dislocations_or_a_cusp_the_rise_is_linear():
    assert scaled_rise(2.0, 0.0, 0.25) == 0.5
    assert scaled_rise(-2.0, 1.0, 0.25) == -0.5
