"""Directions, and the primitive cell of a point set."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from qpmpi.crystallography.crystal import Crystal
from qpmpi.crystallography.miller import direction, direction_indices, plane_indices, plane_normal
from qpmpi.crystallography.rotations import X, Z, about, axis_and_angle, from_bunge, to_bunge, upright
from qpmpi.errors import InputError

CUBE = np.eye(3)
HEXAGON = np.array([[1, -0.5, 0], [0, np.sqrt(0.75), 0], [0, 0, 1.6]])
directions = st.tuples(*[st.integers(-9, 9)] * 3)


@given(directions, directions)
def test_a_frame_is_the_proper_rotation_that_puts_the_directions_on_the_axes(x, other):
    y = np.cross(x, other)
    assume(y.any())
    matrix = upright(direction(CUBE, x), np.array(x), y + x)
    assert matrix @ matrix.T == pytest.approx(CUBE)
    assert np.linalg.det(matrix) == pytest.approx(1)
    assert matrix @ x == pytest.approx(np.linalg.norm(x) * CUBE[0])
    assert matrix @ y == pytest.approx(np.linalg.norm(y) * CUBE[1])


def test_rotations_are_right_handed():
    for axis in range(3):
        assert about(np.eye(3)[axis], 90) @ CUBE[(axis + 1) % 3] == pytest.approx(CUBE[(axis + 2) % 3])


@pytest.mark.parametrize("stack", [(), (0,), (2, 5)])
def test_stacks_of_any_shape_go_from_angles_to_matrices_and_back(stack):
    angles = np.random.default_rng(0).uniform(1, 179, (*stack, 3))
    matrices = about(Z, angles[..., 0]) @ about(X, angles[..., 1]) @ about(Z, angles[..., 2])
    np.testing.assert_allclose(from_bunge(angles), matrices.mT, atol=1e-14)
    np.testing.assert_allclose(to_bunge(matrices.mT), angles)
    np.testing.assert_allclose(about(*axis_and_angle(matrices)), matrices, atol=1e-14)


def test_four_indices_sum_over_the_three_basal_axes():
    axes = np.column_stack([HEXAGON[:, :2], -HEXAGON[:, :2].sum(axis=1), HEXAGON[:, 2]])
    x = axes @ [1, 0, -1, 1]
    assert direction(HEXAGON, [1, 0, -1, 1]) == pytest.approx(x / np.linalg.norm(x))


@given(directions)
def test_a_plane_cuts_the_axes_at_the_inverses_of_its_indices_and_gives_them_back(hkl):
    assume(np.gcd.reduce(hkl) == 1)
    hkil = [hkl[0], hkl[1], -hkl[0] - hkl[1], hkl[2]]
    normal = plane_normal(HEXAGON, hkil)
    assert np.cross(normal @ HEXAGON, hkl) == pytest.approx(0)
    assert plane_indices(HEXAGON, normal) == hkil
    along = direction(HEXAGON, hkl)
    assert direction(HEXAGON, direction_indices(HEXAGON, along)) == pytest.approx(along)


def test_a_random_plane_is_irrational():
    assert not any(plane_indices(CUBE, normal) for normal in np.random.default_rng(0).normal(size=(200, 3)))


@pytest.mark.parametrize(
    ("read", "cell", "indices", "message"),
    [
        (direction, CUBE, [0, 0, 0], "^x: is the zero vector"),
        (direction, CUBE, [0, 0, 0, 1], "^x: .* not hexagonal"),
        (direction, HEXAGON, [1, 1, 1, 0], r"^x: .* t must be -\(u \+ v\)"),
        (plane_normal, HEXAGON, [1, 0, 1, 2], r"^x: .* i must be -\(h \+ k\)"),
    ],
)
def test_bad_indices(read, cell, indices, message):
    with pytest.raises(InputError, match=message):
        read(cell, indices, "x")


@pytest.mark.parametrize(
    ("sites", "volume"),
    [
        ([[0, 0, 0], [0.5, 0.5, 0.5]], 1 / 2),
        ([[0, 0, 0], [0, 0.5, 0.5], [0.5, 0, 0.5], [0.5, 0.5, 0]], 1 / 4),
        ([[0, 0, 0], [2 / 3, 1 / 3, 1 / 3], [1 / 3, 2 / 3, 2 / 3]], 1 / 3),
        ([[0, 0, 0], [1 / 3, 2 / 3, 0.5]], 1),
    ],
)
def test_the_primitive_cell(sites, volume):
    crystal = Crystal(CUBE, np.array(sites) + 0.123, ("atom",) * len(sites))
    assert abs(np.linalg.det(crystal.primitive_cell())) == pytest.approx(volume)
