"""Misfits and dislocation spacings against their closed forms."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from qpmpi.crystallography.misfit import Beats, principal_misfits
from qpmpi.crystallography.rotations import X, about, frame

FCC = np.array([[0, 1, 1], [1, 0, 1], [1, 1, 0]]) / np.sqrt(2)  # with neighbours at the distance 1
BCC = np.array([[-1, 1, 1], [1, -1, 1], [1, 1, -1]]) / np.sqrt(3)
ON_111 = frame(np.array([1, 1, 1]), np.array([1, -1, 0]))
ON_110 = frame(np.array([1, 1, 0]), np.array([0, 0, 1]))


def hexagonal(a, c):
    """On its prism plane."""
    return np.array([[0, a, 0], [a * np.sqrt(0.75), a / 2, 0], [0, 0, c]]).T


@pytest.mark.parametrize("twist", [0, 3, 11])
@pytest.mark.parametrize(("plane", "row_gap", "families"), [(np.eye(3), 1, 2), (ON_111, np.sqrt(0.75), 3)])
def test_the_spacing_is_that_of_a_moire_pattern(plane, row_gap, families, twist):
    ratio = 1.13
    left, right = plane @ FCC, ratio * about(X, twist) @ plane @ FCC
    expected = row_gap * ratio / np.sqrt(1 + ratio**2 - 2 * ratio * np.cos(np.radians(twist)))
    assert Beats.between(left, right).spacings() == pytest.approx([expected] * families)
    assert principal_misfits(left, right) == pytest.approx([ratio - 1] * 2)
    assert principal_misfits(right, left) == pytest.approx([1 / ratio - 1] * 2)


def test_nishiyama_wassermann_has_one_wide_family_and_nets_that_are_not_alike():
    left, right = ON_111 @ FCC, 1.1 * ON_110 @ BCC
    rows = np.sqrt(0.75), 1.1 * np.sqrt(2 / 3)  # the gaps between the rows that are parallel
    widest, *others = Beats.between(left, right).spacings()
    assert widest == pytest.approx(1 / (1 / rows[0] - 1 / rows[1]))
    assert others[0] == pytest.approx(others[1])
    assert principal_misfits(left, right) is None


def test_prism_planes_have_one_misfit_along_a_and_another_along_c():
    assert principal_misfits(hexagonal(1, 1.6), hexagonal(1.05, 1.76)) == pytest.approx([0.05, 0.1])


def test_on_a_general_plane_only_parallel_lattices_have_a_misfit():
    one, other = Rotation.random(2, random_state=3).as_matrix() @ FCC
    assert principal_misfits(one, 0.97 * one) == pytest.approx([-0.03] * 2)
    assert Beats.between(one, 0.97 * one).spacings()
    assert principal_misfits(one, 0.97 * other) is None
    assert not Beats.between(one, 0.97 * other).spacings()


def test_a_strain_that_takes_out_half_the_misfit_halves_the_beats():
    beats = Beats.between(FCC, FCC / 0.9)
    assert beats.change(np.array([np.eye(3) / 0.95, np.eye(3)])) == pytest.approx(0.5)
