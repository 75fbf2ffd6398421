import numpy as np
import pytest
from numpy.polynomial import legendre

from qpmpi.field.spectral.xbasis import XBasis, gauss_half


def ordinary(series):
    """Coefficients of Legendre's own polynomials, from a (parity, term) series."""
    interleaved = series.T.ravel()
    return interleaved * np.sqrt(2 * np.arange(len(interleaved)) + 1)


def function(basis, index):
    series = np.zeros_like(basis.series[0, :, 0])
    series[index % 2] = basis.series[0, index % 2, index // 2]
    return ordinary(series)


@pytest.mark.parametrize("count", [2, 9, 64, 249])
def test_the_nodes_are_gauss_nodes(count):
    nodes, weights = gauss_half(count)
    assert np.allclose(nodes, legendre.leggauss(count)[0][count // 2 :], rtol=0, atol=1e-14)
    powers = np.arange(0, 2 * count, 2)
    assert np.allclose(weights @ nodes[:, None] ** powers, 1 / (powers + 1), rtol=1e-11, atol=0)


@pytest.mark.parametrize("index", [0, 1, 6, 11])
def test_the_basis_is_the_generalized_jacobi_basis(index):
    found = function(XBasis(11, 2, 3.0, 23), index)
    expected = np.zeros_like(found)
    expected[index : index + 5 : 2] = np.array([2 * index + 7, -2 * (2 * index + 5), 2 * index + 3])
    assert np.allclose(found / found[index], expected / expected[index], atol=1e-13)


@pytest.mark.parametrize("order", [2, 4])
def test_the_bands_are_the_means_of_products_with_derivatives(order):
    basis = XBasis(9, order, 2.5, 19)
    nodes, weights = legendre.leggauss(40)
    for parity, c, i, b in np.ndindex(basis.bands.shape):
        if b <= i:
            other = legendre.legder(function(basis, 2 * (i - b) + parity), 2 * c, scl=1 / 2.5)
            product = legendre.legval(nodes, function(basis, 2 * i + parity)) * legendre.legval(nodes, other)
            scale = np.abs(basis.bands[parity, c, i]).max()
            assert basis.bands[parity, c, i, b] == pytest.approx(product @ weights / 2, abs=1e-9 * scale)


@pytest.mark.parametrize(("degree", "order"), [(4, 2), (20, 2), (21, 4)])
def test_any_series_can_be_given_its_ends(degree, order):
    basis, random = XBasis(degree, order, 12.0, 2 * degree + 1), np.random.default_rng(0)
    series = random.normal(size=(2, 1, basis.size + order)) * (basis.terms <= degree + 2 * order)[:, None]
    ends = random.normal(size=(1, order))
    fitted = ordinary(basis.with_ends(series, ends)[:, 0])
    assert len(np.trim_zeros(fitted, "b")) <= degree + 2 * order + 1
    for c in range(order):
        # Both parities get the same data, so they add up on the right and cancel on the left.
        found = legendre.legval([-1, 1], legendre.legder(fitted, c, scl=1 / 12))
        assert found == pytest.approx([0, 2 * ends[0, c]], abs=1e-7)


@pytest.mark.parametrize("order", [2, 4])
def test_weights_come_back_from_their_series(order):
    basis = XBasis(15, order, 7.0, 31)
    weights = np.random.default_rng(1).normal(size=(2, 3, basis.size))
    assert np.allclose(basis.weights_of(weights @ basis.series[0]), weights, atol=1e-8)
