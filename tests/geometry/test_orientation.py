"""Directions, and the primitive cell of a point set."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from qpmpi.errors import InputError
from qpmpi.geometry.crystal import Crystal
from qpmpi.geometry.orientation import frame, rotation

CUBE = np.eye(3)
HEXAGON = np.array([[1, -0.5, 0], [0, np.sqrt(0.75), 0], [0, 0, 1.6]])
directions = st.tuples(*[st.integers(-9, 9)] * 3)


@given(directions, directions)
def test_a_frame_is_the_proper_rotation_that_puts_the_directions_on_the_axes(x, other):
    y = np.cross(x, other)
    assume(y.any())
    matrix = frame(CUBE, x, y)
    assert matrix @ matrix.T == pytest.approx(CUBE)
    assert np.linalg.det(matrix) == pytest.approx(1)
    assert matrix @ x == pytest.approx(np.linalg.norm(x) * CUBE[0])
    assert matrix @ y == pytest.approx(np.linalg.norm(y) * CUBE[1])


def test_rotations_are_right_handed():
    for axis in range(3):
        assert rotation(axis, 90) @ CUBE[(axis + 1) % 3] == pytest.approx(CUBE[(axis + 2) % 3])


def test_four_indices_sum_over_the_three_basal_axes():
    axes = np.column_stack([HEXAGON[:, :2], -HEXAGON[:, :2].sum(axis=1), HEXAGON[:, 2]])
    x = axes @ [1, 0, -1, 1]
    assert frame(HEXAGON, [1, 0, -1, 1], [1, -2, 1, 0])[0] == pytest.approx(x / np.linalg.norm(x))


def test_the_default_directions_suit_an_oblique_cell():
    assert frame(HEXAGON, (1, 0, 0), (0, 1, 0)) == pytest.approx(CUBE)


@pytest.mark.parametrize(
    ("cell", "x", "y", "message"),
    [
        (CUBE, [1, 1, 0], [0, 1, 0], r"^y: .* 45 degrees apart"),
        (CUBE, [0, 0, 0], [0, 1, 0], "^x: is the zero vector"),
        (CUBE, [0, 0, 0, 1], [0, 1, 0], "^x: .* not hexagonal"),
        (HEXAGON, [0, 0, 1], [1, 1, 1, 0], r"^y: .* t must be -\(u \+ v\)"),
    ],
)
def test_bad_directions(cell, x, y, message):
    with pytest.raises(InputError, match=message):
        frame(cell, x, y)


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
