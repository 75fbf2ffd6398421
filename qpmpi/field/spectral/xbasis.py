"""Polynomials across the interface: the generalized Jacobi basis J(-M, -M), split into even and odd parts.

p_j is Legendre's polynomial in x / L, scaled to a mean square of 1. The basis function psi_i is the M-fold
integral of p_(i + M): it has degree i + 2 M, and vanishes at both ends with its first M - 1 derivatives.
A *series* is a row of coefficients of the p_j of one parity, and *weights* are those of the psi_i.
"""

import math
from functools import cached_property, lru_cache

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.native.library import LANES, address, kernels


def legendre_table(x: Floats, terms: int) -> Floats:
    """(j, point): Legendre's polynomials below the degree ``terms``."""
    x, table = np.ascontiguousarray(x, dtype=float), np.empty((terms, len(x)))
    kernels().legendre_table(terms, len(x), address(x), address(table))
    return table


@lru_cache(maxsize=256)
def gauss_half(count: int) -> tuple[Floats, Floats]:
    """The Legendre-Gauss nodes in [0, 1], with weights that give the mean of an even function."""
    # Newton's method from Tricomi's estimate takes O(count^2); NumPy's own eigenvalue route takes O(count^3).
    angles = np.pi * (4 * np.arange((count + 1) // 2, 0, -1) - 1) / (4 * count + 2)
    nodes = np.cos(angles) * (1 - (count - 1) / (8 * count**3))
    for _ in range(4):
        before, last = legendre_table(nodes, count + 1)[-2:]
        slope = count * (before - nodes * last) / (1 - nodes**2)
        nodes = nodes - last / slope
    weights = 2 / ((1 - nodes**2) * slope**2)
    if count % 2:
        weights[0] /= 2
    return nodes, weights / weights.sum()


def by_parity(rows: Floats, evens: int, matrices: Floats) -> Floats:
    """The first ``evens`` rows times ``matrices[0]``, and the others times ``matrices[1]``.

    Each row is rounded as it would be on its own, and so on any rank.
    """
    rows, matrices = (np.ascontiguousarray(each, dtype=float) for each in (rows, matrices))
    if matrices.shape[:2] != (2, rows.shape[1]):
        raise ValueError("the rows do not fit the matrices")
    out = np.empty((len(rows), matrices.shape[2]))
    kernels().by_parity(len(rows), evens, *matrices.shape[1:], address(rows), address(matrices), address(out))
    return out


class XBasis:
    """psi_0 to psi_degree on [-half_width, half_width], for M = ``order``, with about ``nodes`` Gauss nodes.

    Both parities have `size` functions; where the odd ones are one short, the last is zero.
    The first axis of each matrix is the parity.
    """

    def __init__(self, degree: int, order: int, half_width: float, nodes: int) -> None:
        self.degree, self.order, self.half_width = degree, order, half_width
        self.size = degree // 2 + 1
        #: (parity, term): the j of each term of a series
        self.terms = np.arange(2 * (self.size + order)).reshape(-1, 2).T
        self._in_use = self.terms <= degree + 2 * order

        points, weights = gauss_half(max(nodes, degree + 2 * order + 1))
        #: The nodes with x >= 0, filled up to whole batches with nodes of no weight
        self.nodes = np.pad(points, (0, -len(points) % LANES)) * half_width
        self.weights = np.pad(weights, (0, -len(points) % LANES))
        #: (parity, term, node)
        self.legendre = self.legendre_at(self.nodes)

        derivatives = self._derivatives()
        #: (c, parity, function, term): the series of the derivative of order 2 c
        self.series = np.array([[matrix[p::2, p::2] for p in (0, 1)] for matrix in derivatives[::2]])
        #: (parity, c, function, b): the mean of psi_i times the derivative 2 c of psi_(i - 2 b)
        self.bands = np.array(
            [[(-1) ** c * self._gram(d[p::2]) for c, d in enumerate(derivatives)] for p in (0, 1)]
        )
        if degree % 2 == 0:
            self.bands[1, 0, -1, 0] = 1

    def legendre_at(self, x: Floats) -> Floats:
        """(parity, term, point)"""
        values = legendre_table(x / self.half_width, self.terms.size)[self.terms]
        return values * (np.sqrt(2 * self.terms + 1) * self._in_use)[..., None]

    def values_at(self, x: Floats) -> Floats:
        """(parity, function, point), for x >= 0. Beyond the half-width the functions are zero."""
        return self.series[0] @ (self.legendre_at(np.minimum(x, self.half_width)) * (x < self.half_width))

    @cached_property
    def second_derivative(self) -> Floats:
        """(parity, term, term): takes a series to that of its second derivative."""
        j, k = self.terms[:, :, None].astype(float), self.terms[:, None, :]
        entries = np.sqrt((2 * j + 1) * (2 * k + 1)) * (j * (j + 1) - k * (k + 1)) / 2
        return np.where(k < j, entries, 0) / self.half_width**2

    def with_ends(self, series: Floats, ends: Floats) -> Floats:
        """The (parity, row, term) series, changed near the ends to have these (row, derivative) data at L."""
        return series + (ends - series @ self.at_end) @ self.end_layers

    def weights_of(self, series: Floats) -> Floats:
        """The weights of (parity, row, term) series that vanish at the ends as the basis does."""
        for _ in range(self.order // 2):
            series = series @ self.second_derivative
        return series[..., self.order // 2 : self.order // 2 + self.size]

    def nearest_weights(self, series: Floats) -> Floats:
        """The same for the first terms of longer series, whose functions vanish at the ends.

        The derivatives are moved onto the basis by parts, since a series that is cut off rings at the ends.
        """
        for _ in range(self.order // 2):
            series = series @ self.second_derivative.swapaxes(1, 2)
        return series[..., self.order // 2 : self.order // 2 + self.size]

    @cached_property
    def at_end(self) -> Floats:
        """(parity, term, derivative) at x = L."""
        j, columns = self.terms.astype(float), [np.sqrt(2.0 * self.terms + 1)]
        for c in range(1, self.order):
            columns.append(columns[-1] * (j + c) * (j - c + 1) / (2 * c * self.half_width))
        return np.stack(columns, axis=2)

    @cached_property
    def end_layers(self) -> Floats:
        """(parity, derivative, term): polynomials with one unit derivative at x = L that soon fade.

        They stand where Hermite's cubics could, and span the same space with the basis, but a cubic would
        spread a misfit of the slope over the whole slab.
        """
        power = min(max(math.ceil(self.half_width), self.order), self.degree + self.order + 1)
        t = self.nodes / self.half_width
        right, left = (
            np.array([((1 + s) / 2) ** power * (power * (1 - s)) ** c for c in range(self.order)])
            for s in (t, -t)
        )
        series = (np.array([right + left, right - left]) * self.weights) @ self.legendre.transpose(0, 2, 1)
        # What is left of the high terms is round-off, which the derivatives at the end would magnify.
        series *= self.terms[:, None, :] < power + self.order
        return np.linalg.solve(series @ self.at_end, series)

    def _derivatives(self) -> list[Floats]:
        """For each c up to M, the (function, j) coefficients of the basis's derivative c."""
        j = np.arange(self.terms.size - 1)
        step = self.half_width / np.sqrt((2 * j + 1) * (2 * j + 3))
        derivatives = [np.eye(2 * self.size, self.terms.size, self.order)]
        derivatives[0][self.degree + 1 :] = 0
        for _ in range(self.order):
            integral = np.zeros_like(derivatives[0])
            integral[:, 1:] += derivatives[0][:, :-1] * step
            integral[:, :-1] -= derivatives[0][:, 1:] * step
            derivatives.insert(0, integral)
        return derivatives

    def _gram(self, functions: Floats) -> Floats:
        band = np.zeros((self.size, self.order + 1))
        for b in range(min(self.order + 1, self.size)):
            band[b:, b] = (functions[b:] * functions[: self.size - b]).sum(axis=1)
        return band


#: The same basis serves grid after grid.
shared_basis = lru_cache(maxsize=48)(XBasis)


@lru_cache(maxsize=96)
def projection(source: XBasis, target: XBasis) -> Floats:
    """(parity, function, function): takes weights to those of the nearest function in another basis.

    The distance counts the values and the highest derivatives, as the energy does.
    """
    if source.half_width == target.half_width and source.degree <= target.degree:
        nested = np.array([np.eye(source.size, target.size)] * 2)
        nested[1, -1] *= source.degree % 2
        return nested
    overlap = min(source.half_width, target.half_width)
    nodes, weights = gauss_half(source.size + target.size + 2 * target.order)
    old, new = (basis.series[[0, -1]] @ basis.legendre_at(nodes * overlap) for basis in (source, target))
    products = ((new * (weights * overlap / target.half_width)) @ old.swapaxes(2, 3)).sum(axis=0)
    gram = target.series[0] @ target.series[0].swapaxes(1, 2) + np.eye(target.size)
    return np.ascontiguousarray(np.linalg.solve(gram, products).swapaxes(1, 2))
