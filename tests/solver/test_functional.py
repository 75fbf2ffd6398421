"""The discrete energy against its plain statement, and each derivative against differences."""

import numpy as np
import pytest
from numpy.polynomial import legendre

from qpmpi.solver.coefficients import Coefficients
from qpmpi.solver.initial_guess import carried

from ..solving import LAMELLAE, SIGMA_5, TILT_AXES, TWO_SCALES, case, functional, plain_energy

SMALL = {"half_width": 0.83, "degree": 24}
CASES = {
    "twist": case(twist=30, modes=1, **SMALL),
    "shifted sigma 5": case(twist=SIGMA_5, shift=[0.1, 0.2, 0.05], modes=4, **SMALL),
    "open tilt": case(TILT_AXES, tilt=90, mass="open", modes=2, **SMALL),
    "massless": case(TILT_AXES, tilt="2*atan(sqrt(2))", shift=[0.1, 0, 0], mass="zero", modes=3, **SMALL),
    "unlike": case({"model": {"gamma": 1.5}, "right": {"phase": "fcc"}}, twist=15, modes=1, **SMALL),
    "layers": case(LAMELLAE, shift=[0.2, 0, 0], modes=1, **SMALL),
    "eighth order": case(TWO_SCALES, tilt=40, modes=3, **SMALL),
}
every_case = pytest.mark.parametrize("name", CASES)


def random_vector(energy, seed=0):
    """Smooth enough for the energy's own quadrature to be exact."""
    weights = np.random.default_rng(seed).normal(size=energy.shape)
    weights[:, 3:] = 0
    vector = energy.vector(weights, np.array([0.3, -0.2, 0.4]))
    rows = vector[: len(energy.rows)]
    rows *= 0.1 * np.sqrt(energy.problem.bicrystal.energy_scale) / np.linalg.norm(rows)
    return vector


def evaluated(energy, vector):
    gradient = np.empty_like(vector)
    return energy.evaluate(vector, gradient), gradient


@every_case
@pytest.mark.parametrize("symmetric", [False, True])
def test_the_energy_is_that_of_the_field(name, symmetric):
    energy = functional(CASES[name], symmetric=symmetric)
    vector = random_vector(energy)
    evaluated(energy, vector)
    expected = plain_energy(energy.problem, energy.products.modes, Coefficients(energy, vector)[:])
    assert energy.energy == pytest.approx(expected, rel=1e-8)


@every_case
@pytest.mark.parametrize(("symmetric", "free"), [(True, False), (False, True)])
def test_the_gradient_and_the_force_on_the_shift_match_differences(name, symmetric, free):
    energy = functional(CASES[name], symmetric=symmetric, free=free)
    vector = random_vector(energy)
    gradient = evaluated(energy, vector)[1]
    directions = [
        energy.smoothed(np.random.default_rng(1).normal(size=(len(energy.rows), len(energy.basis.nodes))))
    ]
    if free:
        still = np.zeros(energy.shape)
        directions += [energy.vector(still, along) for along in energy.problem.bicrystal.shift_directions.T]
    for direction in directions:
        step = 1e-5 * np.sqrt(energy.problem.bicrystal.energy_scale) * direction / np.linalg.norm(direction)
        difference = (evaluated(energy, vector + step)[0] - evaluated(energy, vector - step)[0]) / 2
        slope = np.vdot(gradient, step)
        assert difference == pytest.approx(slope, rel=1e-6, abs=1e-14 * energy.problem.bicrystal.energy_scale)


@every_case
def test_hessian_products_match_differences_of_the_gradient(name):
    energy = functional(CASES[name])
    vector, direction = random_vector(energy), random_vector(energy, 1)
    expected = (
        evaluated(energy, vector + 1e-4 * direction)[1] - evaluated(energy, vector - 1e-4 * direction)[1]
    ) / 2e-4
    curved, weighed = np.empty((2, *energy.shape))
    energy.linearise(vector)
    energy.hessian(direction, curved, weighed)
    assert np.linalg.norm(curved - expected) < 1e-7 * np.linalg.norm(expected)
    change = energy.series(vector + direction) - energy.series(vector)
    assert np.vdot(direction, weighed) == pytest.approx(np.vdot(change, change), rel=1e-9)


@every_case
def test_symmetry_changes_neither_the_energy_nor_the_gradient(name):
    reduced, whole = functional(CASES[name], symmetric=True), functional(CASES[name])
    vector = random_vector(reduced)
    value, gradient = evaluated(reduced, vector)
    whole_value, whole_gradient = evaluated(
        whole, carried(whole, reduced.rows, reduced.weights(vector), np.zeros(3))
    )
    assert whole_value == pytest.approx(value, rel=1e-11)
    assert np.linalg.norm(whole_gradient) == pytest.approx(np.linalg.norm(gradient), rel=1e-9)


@every_case
def test_any_field_meets_the_bulks_at_both_ends(name):
    energy = functional(CASES[name], symmetric=True)
    problem, modes = energy.problem, energy.products.modes
    coefficients, waves = Coefficients(energy, random_vector(energy))[:], problem.bicrystal.waves
    belongs = (modes[:, None] == waves.modes).all(axis=2)
    across = waves.vectors[:, 0]
    for side in (-1, 1):
        at_end = waves.amplitudes * (waves.sides == side) * np.exp(1j * across * side * problem.half_width)
        for order in range(problem.order):
            found = legendre.legval(side, legendre.legder(coefficients.T, order, scl=1 / problem.half_width))
            assert np.allclose(
                found, belongs @ (at_end * (1j * across) ** order), rtol=0, atol=10.0 ** (order - 13)
            )


@pytest.mark.parametrize("name", ["twist", "massless", "unlike", "layers"])
def test_any_field_has_the_prescribed_mass(name):
    energy = functional(CASES[name])
    vector, problem = random_vector(energy), energy.problem
    evaluated(energy, vector)
    mean = Coefficients(energy, vector)[:][~energy.products.modes.any(axis=1)][0, 0]

    expected = 0.0
    for side, grain in ((-1, problem.bicrystal.left), (1, problem.bicrystal.right)):
        vectors = grain.wave_vectors
        axial = (np.linalg.norm(vectors[:, 1:], axis=1) < 1e-9) & vectors.any(axis=1)
        q, end = vectors[axial, 0], side * problem.half_width
        expected += (grain.amplitudes[axial] @ (np.exp(1j * q * end) / (1j * q))).real / (2 * end)
    expected *= problem.mass == "bulk"
    assert [mean, energy.mass] == pytest.approx([expected] * 2, abs=1e-14)
