"""The way across the boundary: plane averages along x, and where one grain gives way to the other."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from qpmpi.arrays import Complexes, Floats
from qpmpi.field.analysis.field import Field, stored
from qpmpi.field.analysis.spectrum import ModeAmplitudes, spectrum_on
from qpmpi.field.analysis.window import strong_waves
from qpmpi.storage.reading import StoredGrain

_STEP = 0.6  # in the model's units
_TEN_TO_NINETY = 2.5631  # A step smoothed by a unit Gaussian rises from 10% to 90% over this length.


@dataclass(frozen=True, eq=False)
class Profile:
    """Functions of x over the slab, with lengths in units of a."""

    x: Floats
    mean: Floats  # of phi over the plane
    spread: Floats  # the root mean square of phi about that mean
    left: Floats  # the amplitude of the left grain's strong waves, as a share of the bulk's
    right: Floats
    share: Floats | None  # from 0 in the left bulk to 1 in the right; None if the grains have the same waves
    position: float | None  # where the share is a half
    width: float | None  # from a share of 10% to one of 90%


def profile_of(field: Field) -> Profile:
    result = stored(field)
    inner = int(np.ceil(result.half_width / _STEP))
    step = result.half_width / inner
    smoothing = _smoothing(result.left, result.right)
    margin = int(np.ceil(4 * smoothing / step))
    x = step * np.arange(-inner - margin, inner + margin + 1)
    slab = slice(margin, -margin)
    spectrum = spectrum_on(field, x / result.lattice_constant)

    def orders(source: ModeAmplitudes | StoredGrain) -> Floats:
        return np.array([_order(grain, source, x, smoothing)[slab] for grain in (result.left, result.right)])

    left, right = orders(spectrum)
    # Grains may share waves, so the scale is set by what each bulk alone would give.
    low, high = (np.diff(orders(grain), axis=0)[0] for grain in (result.left, result.right))
    places = x[slab] / result.lattice_constant
    share = position = width = None
    if (high - low).min() > 0.05:
        share = (right - left - low) / (high - low)
        balance = places[-1] - np.trapezoid(share, places)
        position = _crossing(places, share, 0.5, balance)
        span = _crossing(places, share, 0.9, position) - _crossing(places, share, 0.1, position)
        width = float(np.sqrt(max(span**2 - (_TEN_TO_NINETY * smoothing / result.lattice_constant) ** 2, 0)))
        position = round(position, 6) + 0.0  # A symmetric boundary lies at 0, and not at -1e-12.
    values = spectrum.values[slab]
    spread = np.sqrt(2 * (np.abs(values[:, 1:]) ** 2).sum(axis=1))
    return Profile(places, values[:, 0].real.round(12), spread, left, right, share, position, width)


def _smoothing(*grains: StoredGrain) -> float:
    """The width of a Gaussian that hides the beats between strong waves that differ along x alone."""
    vectors = np.vstack([grain.wave_vectors[strong_waves(grain)] for grain in grains])
    gaps = np.abs(vectors[:, None] - vectors).reshape(-1, 3)
    beats = gaps[(gaps[:, 1:].max(axis=1) < 1e-9) & (gaps[:, 0] > 1e-9), 0]
    return float(np.clip(2.8 / beats.min(initial=np.inf), 2, 6))


def _order(grain: StoredGrain, source: ModeAmplitudes | StoredGrain, x: Floats, smoothing: float) -> Floats:
    """The local amplitude of a grain's strong waves in ``source``. A displacement does not change it."""
    strong = strong_waves(grain)
    total = np.zeros(len(x))
    for mode, vector in zip(grain.modes[strong], grain.wave_vectors[strong], strict=True):
        envelope = _mode_along(source, mode, x) * np.exp(-1j * vector[0] * x)
        total += np.abs(gaussian_filter1d(envelope, smoothing / (x[1] - x[0])))
    return total / (np.abs(grain.amplitudes[strong]).sum() or 1)


def _mode_along(source: ModeAmplitudes | StoredGrain, mode: Floats, x: Floats) -> Complexes:
    """c_k(x), of the field or of one bulk."""
    same = (source.modes == mode).all(axis=1)
    if isinstance(source, StoredGrain):
        return np.exp(1j * np.outer(x, source.wave_vectors[same, 0])) @ source.amplitudes[same]
    opposite = (source.modes == -mode).all(axis=1) & ~same
    return source.values[:, same].sum(axis=1) + source.values[:, opposite].conj().sum(axis=1)


def _crossing(x: Floats, share: Floats, level: float, near: float) -> float:
    """Where the share passes ``level``, nearest to ``near``; an end of the slab if it never does."""
    gap = share - level
    before = np.flatnonzero((gap[:-1] < 0) != (gap[1:] < 0))
    if not len(before):
        return float(x[-1] if gap[0] < 0 else x[0])
    places = x[before] + (x[1] - x[0]) * gap[before] / (gap[before] - gap[before + 1])
    return float(places[np.abs(places - near).argmin()])
