"""Gaussian-process regression with the Matern 3/2 kernel, in which each group of features has one weight.

SciPy does the factorisations and the optimisation. The general regression libraries have neither weights for
groups nor the gradient of a prediction, which the torque needs. The values are expected to be about 1.

The process passes beside each value by what the features do not explain, such as a narrow cusp. That residual
is put back in a ball which reaches halfway to the next point, so that a prediction there is the value itself:

    prediction = mean + residual (1 - t)^4 (1 + 4 t),    t = distance / radius
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import blas, cho_solve, cholesky, lapack
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from qpmpi.arrays import Floats, Integers

_LEVEL = 1.0  # This is the prior variance of a constant, about the mean of the values.
# The logarithms of the parameters have normal priors, with these middles and widths.
_WEIGHT, _AMPLITUDE, _NOISE = (0.3, 1.0), (0.5, 1.5), (0.03, 1.5)
_LEAST_NOISE = 1e-3
_SAME_POINT = 1e-6  # Points that are so near have no balls, since their values cannot both be met.


@dataclass(frozen=True, eq=False)
class Kernel:
    """amplitude^2 (1 + r) exp(-r), where r is the distance between the weighted features."""

    weights: Floats  # for each group
    amplitude: float
    noise: float  # the part of a value that its features do not explain

    @classmethod
    def usual(cls, groups: int) -> "Kernel":
        return cls(np.full(groups, _WEIGHT[0] / np.sqrt(groups)), _AMPLITUDE[0], _NOISE[0])

    def between(self, first: Floats, second: Floats) -> tuple[Floats, Floats]:
        """For weighted features: the covariances, and their derivatives by r^2 / 2, negated."""
        ends = np.column_stack([first, (first**2).sum(axis=1), np.ones(len(first))])
        r = ends @ np.column_stack([-2 * second, np.ones(len(second)), (second**2).sum(axis=1)]).T
        np.sqrt(np.abs(r, out=r), out=r)
        decay = 2 * np.log(self.amplitude) - r
        np.exp(decay, out=decay)
        r += 1
        r *= decay
        r += _LEVEL
        return r, decay


class Regression:
    """``groups`` holds each feature's group, and ``variances`` the squares of the values' own errors."""

    def __init__(self, kernel: Kernel, features: Floats, groups: Integers, values: Floats, variances: Floats):
        self.kernel, self._weights, self._mean = kernel, kernel.weights[groups], float(values.mean())
        self._points, self._values = features * self._weights, values - self._mean
        self._variances = variances
        self._prior, self._decay = kernel.between(self._points, self._points)
        lower = cholesky(self._prior + np.diag(variances + kernel.noise**2), lower=True, check_finite=False)
        self._factors = cho_solve((lower, True), self._values, check_finite=False)
        self._inverse = lapack.dtrtri(lower, lower=1)[0]

    def predict(self, features: Floats, *, variance: bool) -> tuple[Floats, Floats | None]:
        """(point, order) from the features (point, order, feature), whose later orders are derivatives."""
        points = features * self._weights
        covariances, decay = self.kernel.between(points[:, 0], self._points)
        means = np.empty(points.shape[:2])
        means[:, 0] = self._mean + covariances @ self._factors
        if points.shape[1] > 1:
            decay *= self._factors
            gradients = decay @ self._points - decay.sum(axis=1)[:, None] * points[:, 0]
            means[:, 1:] = np.einsum("pof,pf->po", points[:, 1:], gradients)
        nearest = covariances.argmax(axis=1)
        shares = self._ball_shares(points, nearest)
        means += shares * ((self._variances + self.kernel.noise**2) * self._factors)[nearest, None]
        if not variance:
            return means, None
        parts = blas.dtrmm(1.0, self._inverse, covariances.T, lower=1, overwrite_b=1)
        unknown = self.kernel.amplitude**2 + _LEVEL - np.einsum("sp,sp->p", parts, parts)
        far, known = unknown.clip(0) + self.kernel.noise**2, shares[:, 0].clip(max=1) ** 2
        return means, (1 - known) * far + known * self._variances[nearest]

    def _ball_shares(self, points: Floats, nearest: Integers) -> Floats:
        """(point, order): the share of its nearest value's residual that each takes, with its derivatives."""
        offsets, radii = points[:, 0] - self._points[nearest], self._radii[nearest]
        distances, shares = np.linalg.norm(offsets, axis=1), np.zeros(points.shape[:2])
        inside = np.flatnonzero((distances < radii) & (radii > _SAME_POINT))
        t = distances[inside] / radii[inside]
        shares[inside, 0] = (1 - t) ** 4 * (1 + 4 * t)
        gradients = (-20 * (1 - t) ** 3 / radii[inside] ** 2)[:, None] * offsets[inside]
        shares[inside, 1:] = np.einsum("pof,pf->po", points[inside, 1:], gradients)
        return shares

    @cached_property
    def _radii(self) -> Floats:
        distances = cdist(self._points, self._points)
        np.fill_diagonal(distances, np.inf)
        return np.asarray(distances.min(axis=1) / 2)

    def left_out(self) -> tuple[Floats, Floats]:
        """By how much each value is above its prediction from all the others, and the variance of that."""
        variances = 1 / (self._inverse**2).sum(axis=0)
        return self._factors * variances, variances

    def misfit(self, groups: Integers) -> tuple[float, Floats]:
        """The negative log-likelihood, and its gradient by the logarithms of the kernel's parameters."""
        value = self._values @ self._factors / 2 - np.log(self._inverse.diagonal()).sum()
        excess = self._inverse.T @ self._inverse - np.outer(self._factors, self._factors)
        pulls, points = excess * self._decay, self._points
        by_feature = (points * (pulls @ points)).sum(axis=0) - pulls.sum(axis=1) @ points**2
        others = (excess * (self._prior - _LEVEL)).sum(), excess.trace() * self.kernel.noise**2
        return float(value), np.concatenate([np.bincount(groups, by_feature), others])


def likeliest_kernel(features: Floats, groups: Integers, values: Floats, variances: Floats) -> Kernel:
    usual = Kernel.usual(int(groups.max()) + 1)
    middles = np.log([*usual.weights, usual.amplitude, usual.noise])
    widths = np.array([_WEIGHT[1]] * len(usual.weights) + [_AMPLITUDE[1], _NOISE[1]])

    def kernel(logs: Floats) -> Kernel:
        return Kernel(np.exp(logs[:-2]), *np.exp(logs[-2:]).tolist())

    def misfit(logs: Floats) -> tuple[float, Floats]:
        value, gradient = Regression(kernel(logs), features, groups, values, variances).misfit(groups)
        offsets = (logs - middles) / widths
        return value + offsets @ offsets / 2, gradient + offsets / widths

    bounds = [(-9, 3)] * (len(middles) - 1) + [(np.log(_LEAST_NOISE), 1)]
    options = {"maxiter": 60, "ftol": 1e-6}
    return kernel(minimize(misfit, middles, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x)
