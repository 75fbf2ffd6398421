"""The cell of distinct shifts, and the shifts of high symmetry."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qpmpi.crystallography.rotations import X, Y, Z, about
from qpmpi.crystallography.shifts import ShiftCell, shared_lattice, symmetric_shifts

BCC = 2 * np.pi * np.array([[0.0, 1, 1], [1, 0, 1], [1, 1, 0]])  # for a = 1
SIGMA_5 = 2 * np.degrees(np.arctan(1 / 3))
FOURFOLD = [about(X, angle) for angle in (0, 90, 180, 270)]


def twisted(angle):
    return about(X, -angle / 2) @ BCC, about(X, angle / 2) @ BCC


def test_the_shared_waves_of_a_coincidence_are_one_in_sigma():
    assert abs(np.linalg.det(shared_lattice(*twisted(SIGMA_5)))) == pytest.approx(5 * np.linalg.det(BCC))
    assert np.abs(shared_lattice(*twisted(30))).ravel() == pytest.approx([4 * np.pi, 0, 0])


@given(
    st.sampled_from([SIGMA_5, 30]),
    st.integers(0, 1000),
    st.lists(st.integers(-3, 3), min_size=6, max_size=6),
    st.integers(0, 3),
)
def test_translations_of_either_grain_and_symmetries_leave_the_reduced_shift(angle, seed, counts, turn):
    bases, shift = twisted(angle), np.random.default_rng(seed).normal(size=3)
    cell = ShiftCell(*bases, FOURFOLD)
    translations = np.hstack([2 * np.pi * np.linalg.inv(basis.T) for basis in bases])
    other = FOURFOLD[turn] @ shift + translations @ counts
    assert cell.reduced(other) == pytest.approx(cell.reduced(shift), abs=1e-9)
    assert cell.reduced(cell.reduced(shift)) == pytest.approx(cell.reduced(shift), abs=1e-9)
    assert cell.distance(shift, other) < 1e-9
    assert cell.distance(shift, other + np.array([0.01, 0, 0])) == pytest.approx(0.01)


def test_a_shift_on_a_point_of_symmetry_prints_alike_from_every_side():
    cell, state = ShiftCell(*twisted(SIGMA_5), FOURFOLD), np.array([0.25, 0.1**0.5 / 2, 0.1**0.5 / 2])
    for error in np.random.default_rng(0).uniform(-0.003, 0.003, (20, 3)):
        assert cell.reduced(state + error) == pytest.approx(state, abs=0.004)


def test_a_general_boundary_has_only_one_shift():
    left, right = BCC, about(X, 31) @ about(Y, 23) @ about(Z, 11) @ BCC
    assert not ShiftCell(left, right, [np.eye(3)]).reduced(np.array([0.3, 0.2, 0.1])).any()


def test_the_symmetric_shifts_of_a_square_cell_are_its_corner_edge_and_centre():
    shifts = np.array(symmetric_shifts(*twisted(SIGMA_5), FOURFOLD))
    assert np.unique(shifts[:, 0].round(9)) == pytest.approx([0, 0.25, 0.75])
    period = 5**-0.5
    lengths = np.unique(np.linalg.norm(shifts[:, 1:], axis=1).round(9))
    assert lengths == pytest.approx([0, period / 2, period / 2**0.5])
