"""Sums of plane waves, Re sum_k weight_k exp(i q_k . r), by non-uniform FFTs."""

import finufft
import numpy as np

from qpmpi.arrays import Complexes, Floats

# Errors are this share of sum |weight_k|. One thread is enough, and does not crowd other ranks.
_OPTIONS = {"isign": 1, "eps": 1e-11, "nthreads": 1}
_TILE = 2048  # One transform has at most this many points on a side, which bounds its memory.
_MAX_CELLS = 1 << 22  # A transform to scattered points has an inner grid of at most this size.
_MAX_TERMS = 1 << 21  # A direct sum has at most this many terms.


def add_on_grid(total: Floats, vectors: Floats, weights: Complexes, y: Floats, z: Floats) -> None:
    """Add the sums to ``total`` (sum, y, z); ``weights`` is (sum, wave), and y and z are evenly spaced.

    On an even grid a wave counts only by its phase step modulo 2 pi, so any spacing and origin are exact.
    """
    steps = np.array([y[-1] - y[0], z[-1] - z[0]])
    steps /= np.maximum([len(y) - 1, len(z) - 1], 1)
    phases = np.ascontiguousarray((vectors * steps).T % (2 * np.pi))
    for i in range(0, len(y), _TILE):
        for j in range(0, len(z), _TILE):
            tile = total[:, i : i + _TILE, j : j + _TILE]
            shape = tile.shape[1:]
            middle = np.exp(1j * (vectors @ [y[i + shape[0] // 2], z[j + shape[1] // 2]]))
            axes = [axis for axis in (0, 1) if shape[axis] > 1] or [0]  # A line needs only one.
            plan = finufft.Plan(1, tuple(shape[axis] for axis in axes), **_OPTIONS)
            plan.setpts(*phases[axes])
            for plane, row in zip(tile, weights, strict=True):
                plane += plan.execute(row * middle).real.reshape(shape)


def at_points(vectors: Floats, weights: Complexes, points: Floats) -> Floats:
    """The sums (sum, point) at any ``points`` (point, 2)."""
    count, waves = len(points), len(vectors)
    extent = np.ptp(points, axis=0)
    # The transform's grid grows with the area that the points span, and a direct sum does not.
    cells = np.prod(2 * extent * np.abs(vectors).max(axis=0) / np.pi + 32)
    fast = len(weights) * 4 * (count + waves + cells) < count * waves * (1 + len(weights) / 100)
    if fast and cells <= _MAX_CELLS:
        plan = finufft.Plan(3, 2, **_OPTIONS)
        (q_y, q_z), (y, z) = np.ascontiguousarray(vectors.T), np.ascontiguousarray(points.T)
        plan.setpts(q_y, q_z, None, y, z)
        return np.array([plan.execute(np.ascontiguousarray(row)).real for row in weights])
    if count == 1 or count * waves <= _MAX_TERMS:
        return (weights @ np.exp(1j * (vectors @ points.T))).real
    sums = np.empty((len(weights), count))
    for half in np.array_split(np.argsort(points[:, extent.argmax()]), 2):
        sums[:, half] = at_points(vectors, weights, points[half])
    return sums
