"""The translations in the plane that leave the whole field unchanged."""

import numpy as np
from scipy.linalg import null_space

from qpmpi.analysis.field import Field, stored
from qpmpi.arrays import Floats
from qpmpi.geometry.integer import reduction, split_relations


def periods_of(field: Field) -> Floats:
    """A short basis (period, 2), in units of a, of the t for which P^T t lies in 2 pi Z^d.

    It has two rows for a coincidence boundary, one for a quasiperiodic tilt, and none for most twists.
    A direction along which nothing varies is not listed.
    """
    projection = stored(field).projection
    if not field.dimension:
        return np.zeros((0, 2))
    # An integer vector is P^T t for some t just when it is normal to the null space of P.
    turns, _ = split_relations(null_space(projection, rcond=1e-10).T)
    periods = np.linalg.pinv(projection.T, rcond=1e-10) @ turns * 2 * np.pi / field.lattice_constant
    periods = (periods @ reduction(periods)).T
    # The first runs along +y as nearly as it can, and the second follows it anticlockwise.
    periods = periods[np.argsort(-(np.abs(periods[:, 0]) / np.linalg.norm(periods, axis=1)).round(9))]
    if len(periods):
        periods[0] *= np.sign(periods[0] @ [1, 1e-6])
    if len(periods) == 2:
        periods[1] *= np.sign(np.linalg.det(periods))
    return np.where(np.abs(periods) < 1e-10, 0.0, periods)
