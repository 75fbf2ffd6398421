import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from qpmpi.crystallography.approximants import approximants, falls_into_a_cusp, periods

FCC = np.array([[0, 1, 1], [1, 0, 1], [1, 1, 0]]) / 2
BCC = np.array([[-1, 1, 1], [1, -1, 1], [1, 1, -1]]) / 2
HEXAGONAL = np.array([[1, -0.5, 0], [0, np.sqrt(0.75), 0], [0, 0, 1.598]])
ON_111 = np.array([[1, 1, 1], [1, -1, 0], [1, 1, -2]]) / np.sqrt([[3], [2], [6]])


def twisted(lattice, degrees):
    return Rotation.from_euler("x", degrees, degrees=True).as_matrix() @ lattice


def test_the_periods_of_a_twist_a_tilt_and_a_general_boundary():
    sigma_5 = periods(BCC, twisted(BCC, np.degrees(2 * np.arctan(1 / 3))))
    assert sigma_5 @ sigma_5.T == pytest.approx(5 * np.eye(2))
    assert np.linalg.det(sigma_5) > 0
    tilted = Rotation.from_euler("z", 17, degrees=True).as_matrix() @ BCC
    assert periods(BCC, tilted) == pytest.approx(np.array([[0, 1]]))
    assert periods(*Rotation.random(2, rng=0).as_matrix() @ BCC).shape == (0, 2)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("lattices", [(BCC, BCC), (HEXAGONAL, HEXAGONAL), (FCC, 0.91 * BCC)])
def test_each_cell_is_a_period_of_both_mapped_lattices_and_keeps_its_limits(lattices, seed):
    left, right = Rotation.random(2, rng=seed).as_matrix() @ lattices
    cells = approximants(left, right, area=150, degrees=3, strain=0.005)
    assert len(cells) >= 3
    assert np.diff([cell.area for cell in cells]).min() > -0.02 * 150
    for cell in cells:
        assert 0 < cell.area <= 150 and cell.degrees_off <= 3 and cell.strain <= 0.005
        for lattice, matrix, turn in zip((left, right), cell.maps, cell.turns, strict=True):
            indices = np.linalg.solve(matrix @ lattice, np.insert(cell.edges, 0, 0, axis=1).T)
            assert indices == pytest.approx(np.rint(indices), abs=1e-8)
            stretch = matrix @ Rotation.from_rotvec(-turn).as_matrix()
            assert np.linalg.norm(stretch - np.eye(3), 2) <= 1.02 * cell.strain + 1e-9


def test_a_misfit_gives_the_convergents_of_its_ratio():
    """With 4.09 / 3.615, nine rows of copper nearly meet eight of silver, and 17 meet 15 more nearly."""
    cells = approximants(3.615 * ON_111 @ FCC, 4.09 * ON_111 @ FCC, area=1700, degrees=0, strain=0.003)
    row = 3.615 / np.sqrt(2)
    hexagons = [cell for cell in cells if np.ptp(np.linalg.norm(cell.edges, axis=1)) < 1e-6]
    assert {9, 17} <= {round(np.linalg.norm(cell.edges[0]) / row) for cell in hexagons}
    assert hexagons[0].strain == pytest.approx(abs(8 * 4.09 - 9 * 3.615) / (18 * 3.615), rel=0.02)


def test_a_twist_keeps_its_plane_and_finds_the_coincidence_near_it():
    cells = approximants(BCC, twisted(BCC, 30), area=70, degrees=2, strain=0)
    assert [round(cell.area) for cell in cells] == [17, 53, 65]
    assert cells[2].angles == pytest.approx([2 * np.degrees(np.arctan(3 / 11)) - 30, 0], abs=1e-9)


def test_a_cell_on_a_twin_is_a_cusp():
    near = Rotation.from_rotvec([0.3, 1, 0.7], degrees=True).as_matrix()
    left, right = ON_111 @ FCC, near @ twisted(ON_111 @ FCC, 60)
    left = Rotation.from_rotvec([0, -0.4, 0.2], degrees=True).as_matrix() @ left
    twin = approximants(left, right, area=30, degrees=2, strain=0.001)[0]
    assert twin.area == pytest.approx(np.sqrt(3) / 4) and falls_into_a_cusp(left, right, twin)
    left, right = Rotation.random(2, rng=1).as_matrix() @ FCC
    assert not falls_into_a_cusp(left, right, approximants(left, right, area=90, degrees=2, strain=0.004)[-1])
