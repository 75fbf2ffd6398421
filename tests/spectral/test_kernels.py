"""Each C kernel against a plain NumPy statement of it, in every instruction set that this processor has."""

import numpy as np
import pytest

from qpmpi.native import library
from qpmpi.native.library import LANES, address, kernels
from qpmpi.parallel.communicator import Communicator
from qpmpi.solver.nonlinear_terms import _TERM
from qpmpi.spectral import fft
from qpmpi.spectral.banded import Banded, Factor
from qpmpi.spectral.modeset import cube, ellipsoid
from qpmpi.spectral.torus import Polynomial, Torus
from qpmpi.spectral.xbasis import XBasis


def skewed(*radii):
    shear = np.eye(len(radii)) + np.triu(np.full((len(radii),) * 2, 0.37), 1)
    return ellipsoid(shear.T @ np.diag(np.power(radii, -2.0)) @ shear, 1.2)


MODESETS = {
    "point": cube(0, 0),
    "line": cube(1, 3),
    "long square": cube(2, 21),
    "cube": cube(3, 2),
    "long ellipsoid": skewed(23.1, 4.2, 2.6),
    "thin ellipsoid": skewed(1.4, 1.3, 2.2, 1.8, 1.1),
}


@pytest.fixture(autouse=True, params=sorted({"generic", library.instruction_set()}))
def instruction_set(request, monkeypatch):
    monkeypatch.setattr(library, "instruction_set", lambda: request.param)


def amplitudes(indices):
    """(mode, lane) values that depend on the index alone."""
    seeds = indices @ np.sqrt(np.arange(2, 2 + indices.shape[1]) + 0.1)
    return 0.1 * np.exp(37j * np.outer(seeds + 1, np.arange(1, LANES + 1)))


def on_grid(modeset, indices, values):
    spectrum = np.zeros((*modeset.points, values.shape[1]), dtype=complex)
    spectrum[tuple(indices.T)] = values
    return np.fft.ifftn(spectrum, axes=range(indices.shape[1]), norm="forward").real


def to_modes(indices, grid):
    return np.fft.fftn(grid, axes=range(indices.shape[1]))[tuple(indices.T)]


def convolved(modeset, comm, polynomial):
    torus = Torus(modeset, comm)
    values = amplitudes(torus.indices)
    torus.modes[:, 0], torus.modes[:, 1] = values.real, values.imag
    sums = comm.sum(torus.convolve(polynomial))
    torus.close()
    everything = modeset.region.points()
    assert comm.sum(len(torus.indices)) == len(everything)
    phi = on_grid(modeset, everything, amplitudes(everything))
    return torus.indices, torus.modes[:, 0] + 1j * torus.modes[:, 1], sums, phi


def check_convolution(modeset, comm):
    indices, derivative, sums, phi = convolved(modeset, comm, Polynomial(0.3, -0.7, 0.2))
    energy = (0.3 * phi**2 / 2 - 0.7 * phi**3 / 3 + 0.2 * phi**4 / 4).reshape(-1, LANES).sum(axis=0)
    assert np.allclose(sums, energy, rtol=1e-11)
    assert np.allclose(derivative, to_modes(indices, 0.3 * phi - 0.7 * phi**2 + 0.2 * phi**3), atol=1e-8)


@pytest.mark.parametrize("name", MODESETS)
def test_convolution(name):
    check_convolution(MODESETS[name], Communicator())


def test_convolution_of_long_axes_without_fftw(monkeypatch):
    assert fft.plans(12, real=False) is not None
    monkeypatch.setattr(fft, "plans", lambda points, real: None)
    check_convolution(MODESETS["long square"], Communicator())


@pytest.mark.mpi
@pytest.mark.parametrize("name", MODESETS)
def test_convolution_in_slabs_and_with_idle_ranks(world, name):
    check_convolution(MODESETS[name], Communicator(world))


@pytest.mark.mpi
@pytest.mark.parametrize("before", [(1,), (1, 1), (2,)])
def test_convolution_in_pencils(world, monkeypatch, before):
    grid = (*before, world.size // np.prod(before))
    monkeypatch.setattr("qpmpi.spectral.torus.rank_grid", lambda planes, ranks: grid)
    check_convolution(skewed(3.1, 2.7, 2.4, 2.2), Communicator(world))


@pytest.mark.parametrize("name", ["cube", "long square"])
def test_linearised_convolution(name):
    indices, derivative, _, phi = convolved(MODESETS[name], Communicator(), Polynomial(0.3, -0.7, 0.2, 1))
    field, change = np.split(phi, 2, axis=-1)
    expected = to_modes(indices, (0.3 - 1.4 * field + 0.6 * field**2) * change)
    assert np.allclose(derivative[:, LANES // 2 :], expected, atol=1e-8)


@pytest.mark.parametrize("pinned", [False, True])
@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("factor", Factor)
def test_banded_factors(factor, order, pinned):
    basis, random = XBasis(13, order, 6.0, 27), np.random.default_rng(2)
    roots = random.uniform(-3, 1, size=(37, order // 2))
    weights = np.array([np.poly(-np.repeat(each, 2))[::-1] for each in roots])
    rows = random.normal(size=(37, basis.size))
    found = Banded(basis, weights, 20, pinned=pinned).apply(factor, 0.4, rows, np.empty_like(rows))
    for row in range(37):
        band = np.tensordot(weights[row] + np.eye(order + 1)[0] * 0.4, basis.bands[int(row >= 20)], 1)
        matrix = sum(np.diag(band[b:, b], -b) for b in range(order + 1))
        skip = int(pinned and row == 0)
        lower = np.linalg.cholesky(matrix[skip:, skip:])
        operator = [np.linalg.inv(lower), np.linalg.inv(lower).T, lower, lower.T][factor]
        expected = np.pad(operator @ rows[row, skip:], (skip, 0))
        assert np.allclose(found[row], expected, rtol=0, atol=1e-9 * np.abs(expected).max())


def test_gather_and_scatter():
    random = np.random.default_rng(3)
    values, index, batch = random.normal(size=(5, 24)), np.array([3, 0, 3, 4]), np.empty((4, LANES))
    places = (4, address(index), 24, address(values) + 8 * 4, address(values) + 8 * 16)
    columns = np.r_[4:8, 16:20]
    kernels().gather(*places, address(batch))
    assert np.array_equal(batch, values[index][:, columns])

    expected = values.copy()
    expected[:, columns] = np.eye(5)[index].T @ batch
    kernels().scatter(*places, address(batch), 5)
    assert np.allclose(values, expected)


@pytest.mark.parametrize("side", [1.0, -1.0])
def test_expand_and_contract(side):
    random = np.random.default_rng(4)
    starts, terms = np.array([0, 2, 2, 6]), np.zeros(6, dtype=_TERM)
    terms["factor"] = random.normal(size=6) + 1j * random.normal(size=6)
    terms["row"], terms["odd"] = [0, 3, 1, 2, 3, 4], [0, 1, 0, 0, 1, 1]
    matrix = np.zeros((3, 5), dtype=complex)
    matrix[[0, 0, 2, 2, 2, 2], terms["row"]] = terms["factor"] * side ** terms["odd"]
    batch, modes = random.normal(size=(5, LANES)), np.empty((3, 2, LANES))
    arguments = (3, address(starts), address(terms), side, address(batch), address(modes))

    kernels().expand(*arguments)
    expanded = matrix @ batch
    assert np.allclose(modes[:, 0] + 1j * modes[:, 1], expanded)
    expected = batch + (matrix.conj().T @ expanded).real
    kernels().contract(*arguments)
    assert np.allclose(batch, expected)


def test_real_sums():
    random = np.random.default_rng(6)
    table, factors = random.normal(size=(3, 2, 11)), random.normal(size=4) + 1j * random.normal(size=4)
    starts, which, result = np.array([0, 3, 3, 4]), np.array([2, 0, 2, 1]), np.empty((3, 11))
    kernels().real_sums(
        3, address(starts), address(which), address(factors), 11, address(table), address(result)
    )
    terms = (factors[:, None] * (table[which, 0] + 1j * table[which, 1])).real
    assert np.allclose(result, [terms[:3].sum(axis=0), np.zeros(11), terms[3]])


def test_products_with_stored_vectors():
    random = np.random.default_rng(5)
    stored, vector = random.normal(size=(3, 2500)).astype(np.float32), random.normal(size=2500)
    products, combined = np.empty(3), np.empty(2500)
    kernels().stored_products(3, 2500, address(stored), address(vector), address(products))
    assert np.allclose(products, stored.astype(float) @ vector, rtol=1e-13)
    kernels().stored_combination(
        3, 2500, address(stored), address(products), 0.5, address(vector), address(combined)
    )
    assert np.allclose(combined, 0.5 * vector + products @ stored.astype(float), rtol=1e-12)
