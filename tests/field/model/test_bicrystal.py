import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qpmpi.field.solver.problem import Problem

from ...solving import LAMELLAE, SIGMA_5, TILT_AXES, both, case

FCC_ON_THE_RIGHT = {"model": {"gamma": 1.5}, "right": {"phase": "fcc"}}


def bicrystal(tables=None, **interface):
    return Problem.of(case(tables, **interface)).bicrystal


@pytest.mark.parametrize(
    ("tables", "interface", "dimension", "sigma", "shifts"),
    [
        ({}, {}, 2, 1, 3),
        ({}, {"twist": 90}, 2, 1, 3),
        ({}, {"twist": SIGMA_5}, 2, 5, 3),
        ({}, {"twist": "2*atan(1/9)"}, 2, 41, 3),
        ({}, {"twist": 36.87}, 4, None, 1),
        ({}, {"twist": 30}, 4, None, 1),
        (TILT_AXES, {"tilt": "2*atan(sqrt(2))"}, 2, 3, 3),
        (TILT_AXES, {"tilt": 90}, 3, None, 2),
        (both(x=[1, 1, 1], y=[1, -1, 0]), {"twist": 60}, 2, 3, 3),
        (both(x=[1, 1, 1], y=[1, -1, 0]), {"twist": 20}, 4, None, 1),
        ({"right": {"x": [1, 2**0.5, np.pi], "y": [2**0.5, -1, 0]}}, {"twist": 10}, 5, None, 1),
        ({}, {"twist": 31, "tilt": 23}, 6, None, 0),
        (FCC_ON_THE_RIGHT, {}, 4, None, 1),
        (LAMELLAE, {}, 0, 1, 1),
        (LAMELLAE, {"tilt": 40}, 1, None, 1),
    ],
)
def test_dimension_sigma_and_the_shifts_that_matter(tables, interface, dimension, sigma, shifts):
    found = bicrystal(tables, **interface)
    assert (found.dimension, found.sigma, found.shift_directions.shape[1]) == (dimension, sigma, shifts)


@pytest.mark.parametrize("twist", [2, 30, 45, 77, -12])
def test_the_own_basis_of_a_twist_is_each_grain_s_y_and_z(twist):
    found = bicrystal(twist=twist)
    c, s = np.cos(np.radians(twist / 2)), np.sin(np.radians(twist / 2))
    expected = 2 * np.pi / found.lattice_constant * np.array([[c, s, c, -s], [-s, c, s, c]])
    assert np.allclose(found.projection, expected)


@settings(max_examples=25)
@given(st.sampled_from([0, 90, 23.7, SIGMA_5, 60]), st.sampled_from([0, 45, 11.3, SIGMA_5]), st.booleans())
def test_every_wave_lies_on_its_mode(twist, tilt, turned):
    found = bicrystal(TILT_AXES if turned else {}, twist=twist, tilt=tilt)
    assert np.allclose(found.waves.modes @ found.projection.T, found.waves.vectors[:, 1:], atol=1e-10)


@pytest.mark.parametrize(
    ("tables", "interface", "order"),
    [
        ({}, {}, 16),
        ({}, {"twist": 30}, 8),
        ({}, {"twist": 30, "shift": [0.1, 0.2, 0.3]}, 8),  # in the plane, this only moves the pattern
        ({}, {"twist": 45}, 16),
        ({}, {"twist": SIGMA_5, "shift": [0, 0.11, 0.23]}, 1),
        (FCC_ON_THE_RIGHT, {"twist": 15}, 4),
        ({}, {"twist": 31, "tilt": 23}, 2),
    ],
)
def test_the_symmetry_group(tables, interface, order):
    assert len(bicrystal(tables, **interface).group) == order


@pytest.mark.parametrize("off", [0, 2.6e-14, 1e-12, 1e-11, 2e-11, 4e-11, 1e-10, 1e-6])
def test_a_shift_just_off_a_symmetric_one_has_a_whole_group(off):
    along = 0.5 / 29**0.5 - off
    group = bicrystal(twist="2*atan(2/5)", shift=[0.25, -along, along]).group
    assert len(group) in ((8,) if off < 1e-12 else (2, 4, 8))
