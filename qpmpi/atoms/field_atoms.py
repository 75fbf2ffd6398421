"""From a field to starting atoms: its peaks near the boundary, and the two lattices beyond."""

import numpy as np
from scipy.spatial import KDTree

from qpmpi.arrays import Floats
from qpmpi.atoms.metal import Metal
from qpmpi.atoms.prism import Prism, sites_in
from qpmpi.field.analysis.atoms import atom_sign
from qpmpi.field.analysis.field import Field, crystals
from qpmpi.field.analysis.peaks import local_maxima
from qpmpi.field.analysis.profile import profile_of

_SAME_ATOM, _STEP = 0.45, 0.13  # in neighbour distances; the second is between the samples of the field
_LOWEST_PEAK = 0.4  # as a share of the density's range


class SampledField:
    """A field in a prism, out to |x| = ``depth``, as a `Sketch`. The boundary is put at x = 0."""

    def __init__(self, name: str, field: Field, metal: Metal, prism: Prism, depth: float) -> None:
        self.name, self.depth, self._metal, self._prism = name, depth, metal, prism
        unit, middle = metal.lattice_constant, profile_of(field).position or 0.0
        origin = np.array([middle, 0, 0])
        left, right = crystals(field)
        assert left and right
        self._crystals = [each.shifted(-origin).mapped(unit * np.eye(3)) for each in (left, right)]
        self.origins = np.array([each.origin for each in self._crystals])

        step, reach = _STEP * metal.distance, depth + _SAME_ATOM * metal.distance
        corners = prism.corners(-reach, reach)
        low, high = corners.min(axis=0) - 2 * step, corners.max(axis=0) + 3 * step
        axes = (np.arange(low[n], high[n], step) / unit + origin[n] for n in range(3))
        places, heights = _peaks(atom_sign(field) * field.grid(*axes))
        points = low + step * places[np.argsort(-heights, kind="stable")]
        # Twice the same peak, from beyond a periodic face, does no harm: the second has no room.
        inside = (np.abs(prism.fractions(points) - 0.5) <= 0.5 + 0.02 * np.array(prism.periodic)).all(axis=1)
        self._peaks = points[inside & (np.abs(points[:, 0]) < reach)]

    def core(self, spacing: float) -> Floats:
        """The peaks that become atoms. The highest come first, and each keeps so far from those before it."""
        (left, right), prism, depth = self._crystals, self._prism, self.depth
        end = depth + 2 * self._metal.distance
        sites = np.vstack([sites_in(left, prism, -end, -depth), sites_in(right, prism, depth, end)])
        points = np.vstack([sites, self._peaks])
        images = prism.with_images(points)
        crowds = KDTree(images.reshape(-1, 3)).query_ball_point(images[0, len(sites) :], spacing)
        taken = np.arange(len(points)) < len(sites)
        for number, crowd in enumerate(crowds, len(sites)):
            taken[number] = not taken[np.array(crowd) % len(points)].any()
        return self._peaks[taken[len(sites) :]]


def _peaks(values: Floats) -> tuple[Floats, Floats]:
    """Their places, in steps of the grid, and their heights, by a parabola along each axis."""
    tops = local_maxima(values, values.min() + _LOWEST_PEAK * np.ptp(values), np.ones(3, dtype=bool))
    middle, steps = values[tuple(tops.T)], np.eye(3, dtype=int)
    above, below = (np.array([values[tuple((tops + side * step).T)] for step in steps]) for side in (1, -1))
    slopes, bends = (above - below) / 2, np.maximum(2 * middle - above - below, 1e-12)
    return tops + (slopes / bends).T, middle + (slopes**2 / bends).sum(axis=0) / 2
