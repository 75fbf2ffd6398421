"""Interfaces against the values of an independent solver: BCC on both sides, alpha = 0, gamma = 0.5."""

import numpy as np
import pytest
from numpy.polynomial import legendre

from qpmpi.field.search.plan import Plan

from ...solving import SIGMA_5, TILT_AXES, both, case, solved

# The tables, the interface, the fine-grid limit of the excess energy, and that value's relative tolerance
PERIODIC = {
    "sigma 5": ({}, {"twist": SIGMA_5, "half_width": 4}, 0.02618336, 1e-6),
    "sigma 5, wide": ({}, {"twist": SIGMA_5, "half_width": 8}, 0.02451554, 1e-6),
    "sigma 41": ({}, {"twist": "2*atan(1/9)", "half_width": 4}, 0.02096602, 1e-5),
    "twin": (TILT_AXES, {"tilt": "2*atan(sqrt(2))", "half_width": 4}, 0.00563818, 1e-5),
}
LIMITS = PERIODIC | {
    "tilt 90": (TILT_AXES, {"tilt": 90, "half_width": 4}, 0.014801, 2e-4),
    "twist 2": ({}, {"twist": 2, "half_width": 4}, 0.01082, 2e-3),
    "twist 5": ({}, {"twist": 5, "half_width": 4}, 0.01529, 2e-3),
    "twist 15": ({}, {"twist": 15, "half_width": 4}, 0.02189, 2e-3),
    "twist 30": ({}, {"twist": 30, "half_width": 4}, 0.02364, 3e-3),
    "twist 45": ({}, {"twist": 45, "half_width": 4}, 0.02455, 2e-3),
    "twist 30, wide": ({}, {"twist": 30, "half_width": 8}, 0.02240, 4e-3),
}
ENERGIES = {
    "sigma 5": -2.205607895914e-3,
    "sigma 5, wide": -2.401189365896e-3,
    "sigma 41": -2.27888417e-3,
    "twin": -2.46771516334e-3,
}


def test_the_discrete_problem_with_two_modes():
    summary = solved(case(twist=30, half_width=4, degree=124, modes=2)).summary()
    assert summary["energy"] == pytest.approx(-2.22889866812e-3, rel=1e-10)
    assert abs(summary["mass"]) < 1e-13


def test_the_discrete_problem_with_three_modes():
    driver = solved(case(twist=30, half_width=4, degree=124, modes=3))
    assert driver.summary()["energy"] == pytest.approx(-2.23798913066e-3, rel=1e-10)
    modes, coefficients = driver.field()
    amplitudes = dict(zip(map(tuple, modes), np.abs(legendre.legval(0, coefficients[:].T)), strict=True))
    levels = [amplitudes[mode] for mode in ((1, 0, 0, 0), (1, 1, 0, 0), (1, -1, 1, 1))]
    assert levels == pytest.approx([0.121388, 0.087114, 0.042109], abs=2e-6)


@pytest.mark.parametrize("accuracy", [0.01, 0.003])
@pytest.mark.parametrize("name", LIMITS)
def test_an_accuracy_is_met_and_its_estimate_is_honest(name, accuracy):
    tables, interface, limit, tolerance = LIMITS[name]
    summary = solved(case(tables, accuracy=accuracy, **interface)).summary()
    error = abs(summary["excess_energy"] / limit - 1)
    assert summary["converged"]
    assert summary["error_estimate"] <= accuracy
    assert error <= min(accuracy, 2 * summary["error_estimate"]) + tolerance


@pytest.mark.parametrize("name", PERIODIC)
def test_periodic_interfaces_reach_a_millionth(name):
    tables, interface, limit, tolerance = PERIODIC[name]
    summary = solved(case(tables, accuracy=1e-6, **interface)).summary()
    assert summary["excess_energy"] == pytest.approx(limit, rel=tolerance)
    assert summary["energy"] == pytest.approx(ENERGIES[name], rel=tolerance / 5)


def test_the_quasiperiodic_tilt_reaches_its_reference_s_tolerance():
    tables, interface, limit, tolerance = LIMITS["tilt 90"]
    summary = solved(case(tables, accuracy=1e-4, **interface)).summary()
    assert summary["excess_energy"] == pytest.approx(limit, rel=tolerance)


def test_both_minimisers_reach_the_same_state():
    keys = {"twist": SIGMA_5, "half_width": 4, "degree": 110, "modes": 9}
    lbfgs, apg = (solved(case(solver={"method": method}, **keys)) for method in ("lbfgs", "apg"))
    assert apg.summary()["excess_energy"] == pytest.approx(lbfgs.summary()["excess_energy"], rel=1e-10)
    assert np.abs(apg.field()[1][:] - lbfgs.field()[1][:]).max() < 1e-6


def test_bcc_against_fcc_comes_low_and_says_that_bcc_is_unstable():
    tables = {"model": {"gamma": 1.5}, "right": {"phase": "fcc"}}
    summary = solved(case(tables, twist=15, half_width=4, accuracy=0.05)).summary()
    assert summary["converged"]
    assert 0.2 < summary["excess_energy"] <= 0.24
    assert ["do not coexist" in summary["notes"][0], "bcc would shear" in summary["notes"][1]] == [True, True]


@pytest.mark.parametrize("half_width", [4, 8])
def test_sigma_5_relaxes_to_its_lowest_state(half_width):
    keys = {"twist": SIGMA_5, "half_width": half_width, "accuracy": 1e-4}
    summary = solved(case(solver={"relax": True}, **keys)).summary()
    assert summary["stable"]
    assert summary["excess_energy"] <= 0.01854
    assert summary["excess_energy"] == pytest.approx(0.018531, rel=1e-4 if half_width == 4 else 5e-3)
    assert summary["excess_energy_before"] == pytest.approx(
        {4: 0.02618336, 8: 0.02451554}[half_width], rel=1e-4
    )
    assert abs(summary["shift"][0]) == pytest.approx(0.25, abs=0.005)


def test_an_unstable_grain_is_told_with_parameters_that_would_hold_it():
    notes = Plan(case(both(phase="fcc"), twist=10), 1).notes
    assert any("fcc would shear" in note and "stable at model.gamma = 0.8" in note for note in notes)


@pytest.mark.slow
@pytest.mark.parametrize(("twist", "finest"), [(39.44, 0.022046), (45, 0.023032)])
def test_beyond_sigma_5_the_estimate_sees_the_reconstruction(twist, finest):
    """The gain stays low up to 8,000 modes. The finest energies have 450,000 and 170,000, and still fall."""
    summary = solved(case(twist=twist, half_width=8, accuracy=0.02)).summary()
    assert summary["excess_energy"] * (1 - summary["error_estimate"]) < finest


@pytest.mark.slow
def test_near_sigma_29_a_run_finds_the_state_with_its_patches():
    """On fixed ellipsoids of modes the energy stays at 0.0249 for long, and then falls by 3%."""
    summary = solved(case(twist=43.5, half_width=4)).summary()
    assert summary["excess_energy"] < 0.0243
    assert summary["accuracy_met"]
