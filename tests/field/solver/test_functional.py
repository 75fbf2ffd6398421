"""The discrete energy against its plain statement, and each derivative against differences."""

import numpy as np
import pytest
from numpy.polynomial import legendre

from qpmpi.field.solver.functional import Functional
from qpmpi.field.solver.initial_guess import noise
from qpmpi.field.solver.symmetry_classes import symmetry_classes
from qpmpi.field.solver.timings import Timings
from qpmpi.field.solver.transfer import Coefficients, LayeredField

from ...solving import LAMELLAE, SIGMA_5, TILT_AXES, TWO_SCALES, case, functional, plain_energy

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
# These have modes in an inner layer, on fitted lattices.
LAYERED = {
    "layered twist": case(twist=30, half_width=3, accuracy=0.3),
    "layered general": case(twist=31, tilt=23, half_width=3, accuracy=0.5, mass="open"),
}
every_grid = pytest.mark.parametrize("name", CASES | LAYERED)


def random_vector(energy, seed=0):
    """Smooth enough for the energy's own quadrature to be exact."""
    random, weights = np.random.default_rng(seed), [layer.zeros() for layer in energy.layers.values()]
    for part in weights:
        part[:, :3] = random.normal(size=(len(part), 3))
    vector = energy.vector(weights, np.array([0.3, -0.2, 0.4]))
    rows = vector[: len(vector) - energy.is_free]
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
    coefficients = Coefficients(energy, vector)
    expected = plain_energy(energy.problem, coefficients.modes, coefficients[:])
    assert energy.energy == pytest.approx(expected, rel=1e-8)


@every_grid
@pytest.mark.parametrize(("symmetric", "free"), [(True, False), (True, True), (False, True)])
def test_the_gradient_and_the_force_on_the_shift_match_differences(name, symmetric, free):
    energy = functional((CASES | LAYERED)[name], symmetric=symmetric, free=free)
    vector = random_vector(energy)
    gradient = evaluated(energy, vector)[1]
    directions = [noise(energy, np.ones(len(energy.grid.modes)), 1)]
    if energy.is_free:
        still, bicrystal = [layer.zeros() for layer in energy.layers.values()], energy.problem.bicrystal
        shifts = bicrystal.symmetric_shift_directions if symmetric else bicrystal.shift_directions
        directions += [energy.vector(still, along) for along in shifts.T]
    for direction in directions:
        step = 1e-5 * np.sqrt(energy.problem.bicrystal.energy_scale) * direction / np.linalg.norm(direction)
        difference = (evaluated(energy, vector + step)[0] - evaluated(energy, vector - step)[0]) / 2
        slope = np.vdot(gradient, step)
        assert difference == pytest.approx(slope, rel=1e-6, abs=1e-14 * energy.problem.bicrystal.energy_scale)


def hessian_products(field, vector, changes, direction):
    products = np.empty((2, *changes.shape))
    field.sample(vector)
    changes.about = field
    changes.hessian(direction, *products)
    return products


@every_grid
def test_hessian_products_match_differences_of_the_gradient(name):
    energy, changes = (functional((CASES | LAYERED)[name]) for _ in range(2))
    vector, direction = random_vector(energy), random_vector(energy, 1)
    ahead, behind = (evaluated(energy, vector + step * direction)[1] for step in (1e-4, -1e-4))
    curved, weighed = hessian_products(energy, vector, changes, direction)
    assert np.linalg.norm(curved - (ahead - behind) / 2e-4) < 1e-7 * np.linalg.norm(curved)
    change = Coefficients(energy, vector + direction)[:] - Coefficients(energy, vector)[:]
    squares = (np.abs(change) ** 2 / (2 * np.arange(change.shape[1]) + 1)).sum(axis=1)
    # A result holds a layer's polynomials only as well as the slab's can.
    tolerance = 0.01 if name in LAYERED else 1e-9
    assert np.vdot(direction, weighed) == pytest.approx(2 * squares.sum() - squares[0], rel=tolerance)


@every_case
def test_the_symmetry_classes_split_the_hessian(name):
    field, whole, any_change = (
        functional(CASES[name], symmetric=True),
        *(functional(CASES[name]) for _ in range(2)),
    )
    vector, rows = random_vector(field), 0
    lifted = LayeredField.of(field, vector).on(whole, np.zeros(3))
    for group in symmetry_classes(field.unknowns.group):
        changes = Functional(field.problem, field.grid, group, field.comm, Timings(field.comm))
        rows += changes.unknowns.totals.sum()
        direction = random_vector(changes, 1)
        curved = hessian_products(field, vector, changes, direction)[0]
        plain, expected = (
            LayeredField.of(changes, each).on(whole, np.zeros(3)) for each in (direction, curved)
        )
        found = hessian_products(whole, lifted, any_change, plain)[0]
        assert np.linalg.norm(found - expected) <= 1e-8 * np.linalg.norm(expected)
    assert rows == whole.unknowns.totals.sum()


@pytest.mark.parametrize("name", LAYERED)
def test_float32_changes_only_the_round_off(name):
    energy = functional(LAYERED[name], symmetric=True)
    assert len(energy.layers) > 1
    vector = random_vector(energy)
    value, gradient = evaluated(energy, vector)
    energy.single = True
    rough, rough_gradient = evaluated(energy, vector)
    assert 0 < abs(rough - value) < energy.noise
    assert np.linalg.norm(rough_gradient - gradient) < 1e-5 * np.linalg.norm(gradient)


@every_case
def test_symmetry_changes_neither_the_energy_nor_the_gradient(name):
    reduced, whole = functional(CASES[name], symmetric=True), functional(CASES[name])
    vector = random_vector(reduced)
    value, gradient = evaluated(reduced, vector)
    whole_value, whole_gradient = evaluated(whole, LayeredField.of(reduced, vector).on(whole, np.zeros(3)))
    assert whole_value == pytest.approx(value, rel=1e-11)
    assert np.linalg.norm(whole_gradient) == pytest.approx(np.linalg.norm(gradient), rel=1e-9)


@every_case
def test_any_field_meets_the_bulks_at_both_ends(name):
    energy = functional(CASES[name], symmetric=True)
    problem, modes = energy.problem, energy.grid.modes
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
    mean = Coefficients(energy, vector)[:][~energy.grid.modes.any(axis=1)][0, 0]

    expected = 0.0
    for side, grain in ((-1, problem.bicrystal.left), (1, problem.bicrystal.right)):
        vectors = grain.wave_vectors
        axial = (np.linalg.norm(vectors[:, 1:], axis=1) < 1e-9) & vectors.any(axis=1)
        q, end = vectors[axial, 0], side * problem.half_width
        expected += (grain.amplitudes[axial] @ (np.exp(1j * q * end) / (1j * q))).real / (2 * end)
    expected *= problem.mass == "bulk"
    assert [mean, energy.mass] == pytest.approx([expected] * 2, abs=1e-14)
