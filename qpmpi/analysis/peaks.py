"""The centres of peaks in an array of samples. Places are in steps of the grid."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from qpmpi.arrays import Flags, Floats


def maxima(values: Floats, tops: Any, threshold: float, spanned: Flags) -> tuple[Floats, Floats]:
    """The places and heights of the separate maxima above the threshold, near the samples ``tops``."""
    clear = ((tops > 0) & (tops < np.array(values.shape) - 1))[:, spanned].all(axis=1)
    summits = tops[clear & (values[tuple(tops.T)] > threshold)].astype(float)
    spline = ndimage.spline_filter(values.squeeze(), 5)

    def between(places: Floats) -> Floats:
        return np.asarray(ndimage.map_coordinates(spline, places.T[spanned], order=5, prefilter=False))

    # These peaks are flat and three-cornered, so differences across whole steps would misplace them.
    for reach in (1.0, 0.5, 0.25, 0.1):
        summits, heights, bends = _newton_step(between, summits, reach * np.eye(3)[spanned])
    curvatures = np.linalg.eigvalsh(-bends)
    peaked = curvatures[:, 0] > 0.02 * curvatures[:, -1]  # along a straight ridge there is no atom
    summits, heights = summits[peaked], heights[peaked]
    # A summit that lies between the samples may be found from several of them.
    twins = KDTree(summits).query_pairs(2.5, output_type="ndarray")[:, 1]
    return np.delete(summits, twins, axis=0), np.delete(heights, twins)


def regions(values: Floats, threshold: float, spanned: Flags) -> tuple[Floats, Floats]:
    """The centres and the peaks of the regions that do not reach the grid's edge."""
    labels, count = ndimage.label(values > threshold, np.ones((3, 3, 3)))
    places = np.nonzero(labels)
    member, excess = labels[places] - 1, values[places] - threshold
    # Weights that fade smoothly at a region's rim make its centre almost independent of the grid.
    weights = excess**2
    moments = np.column_stack([np.bincount(member, weights * axis, count) for axis in places])
    centres = moments / np.bincount(member, weights, count)[:, None]

    ranked = np.lexsort((-excess, member))
    tops = np.column_stack(places)[ranked[np.searchsorted(member[ranked], np.arange(count))]]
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
