"""The energy as a function of a boundary: scale x ReadShockley(angle) x softplus(g(descriptor)).

g is a Gaussian process through the samples. The descriptor gives it the symmetries and the cusps, the second
factor takes it to zero with the misorientation, and the softplus keeps it from going below zero.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace
from scipy.special import expit, xlogy

from qpmpi.arrays import Floats
from qpmpi.crystallography.five_parameters import disorientation_vectors
from qpmpi.crystallography.mapped_phase import MappedPhase
from qpmpi.crystallography.periodic_boundaries import periodic_boundaries
from qpmpi.errors import InputError
from qpmpi.maps.descriptor import Descriptor
from qpmpi.maps.map_file import Fit, MapRecord
from qpmpi.maps.regression import Kernel, Regression, likeliest_kernel
from qpmpi.maps.samples import frames_of

MIN_SAMPLES = 10
#: Raise it when the meaning of a fit's parameters changes. A map with another is fitted anew as it is opened.
MODEL = 1

_HIGH_ANGLE = np.radians(20)
_SOFTNESS, _LEAST = 0.03, 1e-3  # Both are shares of the energy's scale.
_MOST_FITTED = 1500  # The kernel is chosen from at most this many samples.
_COVERED = 0.95  # This share of the samples lie within two errors of their prediction from the others.
_ENTRIES = 400_000  # A block of this many covariances should fit in the cache.


class Values(NamedTuple):
    energy: Floats
    error: Floats
    torque: Floats  # (boundary, 3): the energy's gradient over the normal, in the interface's axes


class _Features:
    """The descriptor, scaled so that each group varies alike among the boundaries of the smallest periods."""

    def __init__(self, phase: MappedPhase) -> None:
        self._descriptor, self._group = Descriptor(phase), phase.group
        self.names, self.groups = np.unique(self._descriptor.groups, return_inverse=True)
        frames = periodic_boundaries(phase, 13.0, 12.0).frames
        usual = self._descriptor(frames, disorientation_vectors(frames, self._group))[:, 0]
        self._middles = usual.mean(axis=0)
        self._sizes = (usual.std(axis=0) + 1e-3) * np.sqrt(np.bincount(self.groups))[self.groups]

    def __call__(self, frames: Floats, *, slopes: bool = False) -> tuple[Floats, Floats]:
        """The features, and the Read-Shockley factor."""
        turns = disorientation_vectors(frames, self._group)
        features = self._descriptor(frames, turns, slopes=slopes)
        features[:, 0] -= self._middles
        features /= self._sizes
        share = np.minimum(np.linalg.norm(turns, axis=1) / _HIGH_ANGLE, 1)
        return features, share - xlogy(share, share)

    def kernel(self, fit: Fit | None) -> Kernel | None:
        """That of a stored fit, unless it was made for another model."""
        if fit is None or fit.model != MODEL or fit.weights.keys() != set(self.names):
            return None
        return Kernel(np.array([fit.weights[name] for name in self.names]), fit.amplitude, fit.noise)


class EnergyFunction:
    """Raises InputError if the map has too few samples."""

    def __init__(self, record: MapRecord) -> None:
        samples, self.phase, self.units = record.computed, record.phase.phase(), record.units
        if len(samples) < MIN_SAMPLES:
            cause = f"has {len(samples)} samples so far, and a map needs {MIN_SAMPLES}"
            raise InputError(cause, "run `qpmpi map` again to go on")
        energies, errors = np.array([(sample.energy, sample.error) for sample in samples]).T
        self._features, self.scale = _Features(self.phase), float(np.median(np.abs(energies))) or 1.0
        features, factors = self._features(frames_of(samples, self.phase))
        sizes = self.scale * factors.clip(_LEAST)
        values, groups = _unsoftened((energies / sizes).clip(_LEAST)), self._features.groups
        data, spread = (
            (features[:, 0], values, (errors / sizes) ** 2),
            slice(None, None, -(-len(values) // _MOST_FITTED)),
        )
        kernel = self._features.kernel(record.fit) or likeliest_kernel(
            data[0][spread], groups, data[1][spread], data[2][spread]
        )
        self._regression = Regression(kernel, data[0], groups, *data[1:])
        self._block = max(256, _ENTRIES // len(samples))
        misses, variances = self._regression.left_out()
        self.left_out = sizes * _softened(values - misses)
        self.cross_validation_error = float(np.sqrt(np.mean((self.left_out - energies) ** 2)))
        self._widening = max(1.0, float(np.quantile(np.abs(misses) / np.sqrt(variances), _COVERED)) / 2)
        # The samples' own errors are mostly of one sign, so no number of them averages these away.
        self._shared_error = float(np.sqrt(np.mean(errors**2) / (np.mean(energies**2) or 1.0)))

    def __call__(self, frames: Floats, *, torque: bool = True, error: bool = True) -> Values:
        """What is not asked for stays zero."""
        found = Values(np.zeros(len(frames)), np.zeros(len(frames)), np.zeros((len(frames), 3)))
        for start in range(0, len(frames), self._block):
            part = slice(start, start + self._block)
            features, factors = self._features(frames[part], slopes=torque)
            means, variances = self._regression.predict(features, variance=error)
            sizes = self.scale * factors
            found.energy[part] = sizes * _softened(means[:, 0])
            if variances is not None:
                spread = self._widening * sizes * np.sqrt(variances)
                found.error[part] = np.hypot(spread, self._shared_error * found.energy[part])
            if torque:
                found.torque[part, 1:] = (sizes * expit(means[:, 0] / _SOFTNESS))[:, None] * means[:, 1:]
        return found

    def energies(self, frames: Floats) -> Floats:
        return self(frames, torque=False, error=False).energy

    def fit(self) -> Fit:
        kernel = self._regression.kernel
        return Fit(
            model=MODEL,
            cross_validation_error=self.cross_validation_error,
            amplitude=kernel.amplitude,
            noise=kernel.noise,
            weights=dict(zip(self._features.names.tolist(), kernel.weights.tolist(), strict=True)),
        )


def fitted(record: MapRecord) -> MapRecord:
    """With a new fit to its samples, if they are enough."""
    record = replace(record, fit=None)
    return (
        replace(record, fit=EnergyFunction(record).fit()) if len(record.computed) >= MIN_SAMPLES else record
    )


def prior_covariance(record: MapRecord, frames: Floats) -> tuple[Callable[[Any, Any], Floats], float]:
    """Of g, between any two selections of these boundaries, and the variance of a sample's noise."""
    features = _Features(record.phase.phase())
    kernel = features.kernel(record.fit) or Kernel.usual(len(features.names))
    points = features(frames)[0][:, 0] * kernel.weights[features.groups]
    return lambda first, second: kernel.between(points[first], points[second])[0], kernel.noise**2


def is_current(record: MapRecord) -> bool:
    return record.fit is not None and record.fit.model == MODEL


def _softened(values: Floats) -> Floats:
    return np.asarray(_SOFTNESS * np.logaddexp(0, values / _SOFTNESS))


def _unsoftened(values: Floats) -> Floats:
    return np.asarray(values + _SOFTNESS * np.log(-np.expm1(-values / _SOFTNESS)))
