"""The translations in the plane that leave the whole field unchanged."""

from collections.abc import Iterable

import numpy as np
from scipy.linalg import null_space

from qpmpi.arrays import Floats, Integers
from qpmpi.crystallography.crystal import Crystal
from qpmpi.crystallography.integer import reduced, split_relations
from qpmpi.field.analysis.field import Field, stored


def periods_of(field: Field, ordered: Iterable[Crystal] = ()) -> Floats:
    """A short basis (period, 2), in units of a, of the t for which P^T t lies in 2 pi Z^d.

    It has two rows for a coincidence boundary, one for a quasiperiodic tilt, and none for most twists.
    A direction along which nothing varies is not listed. The periods also take each site of the ``ordered``
    crystals, which are in units of a, to one of the same label.
    """
    projection = stored(field).projection
    if not field.dimension:
        return np.zeros((0, 2))
    # An integer vector is P^T t for some t just when it is normal to the null space of P.
    turns, _ = split_relations(null_space(projection, rcond=1e-10).T)
    periods = np.linalg.pinv(projection.T, rcond=1e-10) @ turns * 2 * np.pi / field.lattice_constant
    for crystal in ordered:
        periods = periods @ _keeping_labels(crystal, periods)
    periods = (reduced(periods)).T
    # The first runs along +y as nearly as it can, and the second follows it anticlockwise.
    periods = periods[np.argsort(-(np.abs(periods[:, 0]) / np.linalg.norm(periods, axis=1)).round(9))]
    if len(periods):
        periods[0] *= np.sign(periods[0] @ [1, 1e-6])
    if len(periods) == 2:
        periods[1] *= np.sign(np.linalg.det(periods))
    return np.where(np.abs(periods) < 1e-10, 0.0, periods)


def uniform_direction(field: Field) -> Floats | None:
    """For a boundary of a two-dimensional phase, the unit vector (0, y, z) along which nothing varies."""
    result = stored(field)
    if not field.dimension or max(result.left.basis.shape[1], result.right.basis.shape[1]) < 2:
        return None
    directions = null_space(result.projection.T, rcond=1e-10).T
    if len(directions) != 1:
        return None
    direction = np.where(np.abs(directions[0]) < 1e-10, 0.0, directions[0])
    return np.array([0.0, *direction * np.sign(direction @ [1, 1e-6])])


def _keeping_labels(crystal: Crystal, periods: Floats) -> Integers:
    """A basis, as columns, of the combinations of ``periods`` (2, period) that keep the crystal's labels."""
    count = periods.shape[1]
    if not count:
        return np.eye(0, dtype=np.int64)
    steps = np.linalg.solve(crystal.primitive_cell(keep_labels=True), np.vstack([np.zeros(count), periods]))
    # The translations of the bare sites form a group modulo that cell, whose order divides their number.
    steps = np.rint(steps * len(crystal.sites)) / len(crystal.sites)
    return split_relations(np.hstack([steps - np.rint(steps), np.eye(3)]))[0][:count]
