"""The centres of peaks in an array of samples. Places are in steps of the grid."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from qpmpi.arrays import Flags, Floats


def local_maxima(values: Floats, lowest: float, spanned: Flags) -> Any:
    """The samples above ``lowest``, off the grid's edge, that no neighbour exceeds, (sample, 3)."""
    inner = tuple(slice(1, -1) if wide else slice(None) for wide in spanned)
    candidates, flat = np.zeros(values.shape, dtype=bool), values.ravel()
    candidates[inner] = values[inner] > lowest
    samples = np.flatnonzero(candidates)
    steps = (np.indices((3, 3, 3)).reshape(3, -1).T - 1) * spanned
    strides = np.array([values.shape[1] * values.shape[2], values.shape[2], 1])
    # The nearest neighbours come first, and leave few samples for the others.
    for step in steps[np.argsort(np.abs(steps).sum(axis=1))] @ strides:
        if step:
            samples = samples[flat[samples] >= flat[samples + step]]
    return np.column_stack(np.unravel_index(samples, values.shape))


def maxima(values: Floats, threshold: float, spanned: Flags) -> tuple[Floats, Floats]:
    """The places and heights of the separate maxima above the threshold."""
    summits = local_maxima(values, threshold, spanned).astype(float)
    spline = ndimage.spline_filter(values.squeeze(), 5)

    def between(places: Floats) -> Floats:
        return np.asarray(ndimage.map_coordinates(spline, places.T[spanned], order=5, prefilter=False))

    # These peaks are flat and three-cornered, so differences across whole steps would misplace them.
    for reach in (1.0, 0.5, 0.25, 0.1):
        summits, heights, bends = _newton_step(between, summits, reach * np.eye(3)[spanned])
    curvatures = np.linalg.eigvalsh(-bends)
    peaked = curvatures[:, 0] > 0.02 * curvatures[:, -1]  # Along a straight ridge there is no atom.
    summits, heights = summits[peaked], heights[peaked]
    # A summit that lies between the samples may be found from several of them.
    twins = KDTree(summits).query_pairs(2.5, output_type="ndarray")[:, 1]
    return np.delete(summits, twins, axis=0), np.delete(heights, twins)


def regions(values: Floats, threshold: float, spanned: Flags) -> tuple[Floats, Floats]:
    """The centres and the peaks of the regions that do not reach the grid's edge."""
    labels, count = ndimage.label(above := values > threshold, np.ones((3, 3, 3)))
    samples = np.flatnonzero(above)
    places = np.unravel_index(samples, values.shape)
    member, excess = labels.ravel()[samples].astype(np.intp) - 1, values.ravel()[samples] - threshold
    # Weights that fade smoothly at a region's rim make its centre almost independent of the grid.
    weights = excess**2
    moments = np.column_stack([np.bincount(member, weights * axis, count) for axis in places])
    centres = moments / np.bincount(member, weights, count)[:, None]

    np.maximum.at(highest := np.zeros(count), member, excess)
    level = np.flatnonzero(excess == highest[member])
    first = level[np.unique(member[level], return_index=True)[1]]
    tops = np.column_stack([axis[first] for axis in places])
    at_edge = np.zeros(count, dtype=bool)
    for axis in np.flatnonzero(spanned):
        at_edge[member[(places[axis] == 0) | (places[axis] == values.shape[axis] - 1)]] = True
    centres, tops, few = centres[~at_edge], tops[~at_edge], np.bincount(member, minlength=count)[~at_edge]

    # A region of a few samples has no rim to speak of: there, take the summit of a fitted quadratic.
    summits, heights, _ = _newton_step(
        lambda places: values[tuple(places.T)], tops, np.eye(3, dtype=int)[spanned]
    )
    few = few < 4 ** spanned.sum()
    centres[few] = summits[few]
    return centres, heights


def _newton_step(sample: Callable[[Any], Floats], tops: Any, units: Any) -> tuple[Floats, Floats, Floats]:
    """A step towards a maximum, by central differences along ``units``: its end, height and Hessian."""

    def at(offset: Any) -> Floats:
        return sample(tops + offset)

    slope = np.stack([(at(u) - at(-u)) / 2 for u in units], axis=-1)
    bend = np.empty((len(tops), len(units), len(units)))
    for i, u in enumerate(units):
        for j, v in enumerate(units):
            mixed = (at(u + v) - at(u - v) - at(v - u) + at(-u - v)) / 4 if i != j else 0
            bend[:, i, j] = at(u) - 2 * at(0) + at(-u) if i == j else mixed
    step = np.clip(-np.einsum("aij,aj->ai", np.linalg.pinv(bend), slope), -1, 1)
    return tops + step @ units, np.minimum(at(0) + (slope * step).sum(axis=1).clip(0) / 2, 1), bend
