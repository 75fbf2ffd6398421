import numpy as np
import pytest
import scipy.linalg

from qpmpi.field.search.run_calculation import Run
from qpmpi.field.solver.initial_guess import InitialGuess
from qpmpi.field.solver.problem import Problem
from qpmpi.field.spectral.xbasis import by_parity

from ...solving import LAMELLAE, SIGMA_5, as_start, both, case, functional, solved

CHECK = {"stability": True}


@pytest.mark.parametrize("interface", [{}, {"twist": SIGMA_5}, {"twist": SIGMA_5, "mass": "open"}], ids=str)
def test_the_lowest_eigenvalue_is_that_of_the_dense_hessian(interface):
    problem = case(half_width=1.5, degree=15, modes=3, solver=CHECK, **interface)
    driver, energy = solved(problem), functional(problem)
    field = InitialGuess(as_start(driver), driver.bicrystal, energy.comm).vector(energy)

    # The Hessian from differences of the gradient, and the mass matrix from the fields themselves.
    real = np.zeros(field.shape, dtype=bool)
    energy.parts(real)[0][:, : energy.slab.size] = True
    units = np.eye(field.size)[real.ravel()].reshape(-1, *field.shape)[problem.interface.mass != "open" :]
    gradients = np.empty((2, *units.shape))
    for unit, ahead, behind in zip(units, *gradients, strict=True):
        energy.evaluate(field + 1e-6 * unit, ahead)
        energy.evaluate(field - 1e-6 * unit, behind)
    hessian = np.tensordot((gradients[0] - gradients[1]) / 2e-6, units, ((1, 2), (1, 2)))
    weights = np.array([energy.weights(unit)[0][:, : energy.slab.size] for unit in units])
    changes = np.array(
        [by_parity(each, energy.layers[0].evens, energy.slab.series[0]).ravel() for each in weights]
    )
    expected = scipy.linalg.eigvalsh(hessian, changes @ changes.T)[0]
    assert driver.summary()["lowest_eigenvalue"] == pytest.approx(expected, rel=0.01)


def test_sigma_5_unshifted_is_a_saddle():
    summary = solved(case(twist=SIGMA_5, half_width=4, solver=CHECK)).summary()
    assert summary["stable"] is False
    assert summary["excess_energy"] == pytest.approx(0.02618336, rel=1e-3)


def test_a_perfect_crystal_is_stable_and_softest_across_the_whole_slab():
    narrow, wide = (solved(case(half_width=width, solver=CHECK)).summary() for width in (4, 8))
    assert narrow["stable"] is wide["stable"] is True
    assert narrow["lowest_eigenvalue"] / wide["lowest_eigenvalue"] == pytest.approx(4, rel=0.03)


def test_a_liquid_s_lowest_eigenvalue_is_near_alpha():
    summary = solved(case({"model": {"alpha": 0.5}, **both(phase="liquid")}, solver=CHECK)).summary()
    assert 0.5 < summary["lowest_eigenvalue"] < 0.51


def test_relaxing_takes_away_a_shift_that_only_strains_the_layers():
    summary = solved(
        case(LAMELLAE, shift=[0.1, 0, 0], half_width=4, accuracy=1e-5, solver={"relax": True})
    ).summary()
    assert summary["excess_energy_before"] > 0.01
    assert abs(summary["excess_energy"]) < 1e-6
    assert summary["shift"][0] == pytest.approx(round(summary["shift"][0]), abs=1e-3)


def test_a_relaxed_quasiperiodic_boundary_ends_below_the_first_one():
    tables = {"model": {"alpha": -0.1, "gamma": 0.6}, **both(phase="cylinders", y=[0, 0, 1])}
    summary = solved(case(tables, tilt=12, solver={"relax": True})).summary()
    assert summary["stable"] is True
    assert summary["excess_energy"] < summary["excess_energy_before"]


def test_relaxing_leaves_a_saddle_along_its_unstable_mode(monkeypatch):
    keys = {"twist": SIGMA_5, "half_width": 2, "degree": 50, "modes": 6}
    saddle = solved(case(solver=CHECK, **keys))
    assert saddle.summary()["stable"] is False
    # With no starts, nothing else can break the symmetry.
    monkeypatch.setattr(Run, "_try_starts", lambda run: iter(()))
    relaxed = solved(case(solver={"relax": True}, **keys)).summary()
    assert "descend" in relaxed["stages"]
    assert relaxed["stable"] is True
    assert relaxed["excess_energy"] < 0.9 * saddle.summary()["excess_energy"]


def test_relaxing_lets_an_unstable_liquid_order():
    tables = {"model": {"alpha": -0.2, "gamma": 0}, **both(phase="liquid")}
    summary = solved(case(tables, half_width=4, solver={"relax": True})).summary()
    assert summary["stable"] is True
    assert summary["excess_energy"] < -0.5


def test_the_estimate_after_leaving_a_saddle_is_that_of_the_new_state():
    tables = {"model": {"alpha": -0.2, "gamma": 0}, **both(phase="liquid")}
    relaxed = solved(case(tables, half_width=4, solver={"relax": True}))
    fine = solved(case(tables, half_width=4, accuracy=1e-7), start=relaxed.as_start()).summary()
    assert fine["excess_energy"] in (pytest.approx(-1.34258, rel=1e-5), pytest.approx(-1.35701, rel=1e-5))
    summary = relaxed.summary()
    assert abs(summary["excess_energy"] / fine["excess_energy"] - 1) <= summary["error_estimate"] <= 0.01


@pytest.mark.parametrize("side", ["left", "right"])
def test_either_grain_of_one_phase_can_be_the_unstable_one(side):
    model = {"model": {"gamma": 1}}
    assert Problem.of(case(model, twist=20)).unstable_grains == []
    assert Problem.of(case(model | {side: {"mean_density": 0.5}}, twist=20)).unstable_grains == ["bcc"]
