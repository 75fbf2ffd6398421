"""The energy of the dislocations that take a special boundary to a vicinal one.

An array of spacing D has the energy b . K b ln(D) / (4 pi D) and more for unit area, with the Burgers vector
b and the Barnett-Lothe tensor K of its line. The sum of b . K b / (4 pi D) over the arrays is the *prefactor*
of Read and Shockley's logarithm. The Frank-Bilby equation leaves a choice of arrays; the cheapest is taken.
"""

import itertools

import numpy as np
from scipy.optimize import brentq, linprog

from qpmpi.arrays import Floats
from qpmpi.crystallography.integer import reduction
from qpmpi.crystallography.vicinal import Vicinal

_LINES = 60  # Dislocations are tried in this many directions within half a turn.
_STEP_COST = 0.01  # A step's squared height counts this much against a Burgers vector's, to order the basis.


def barnett_lothe(stiffness: Floats, normals: Floats) -> Floats:
    """(line, 3, 3): K for the lines in the plane x = 0 that lie across the in-plane unit ``normals``."""
    angles = np.pi * (np.arange(24) + 0.5)[:, None, None] / 24
    across, up = np.pad(normals, ((0, 0), (1, 0))), np.array([1.0, 0.0, 0.0])
    m, n = np.cos(angles) * across + np.sin(angles) * up, np.cos(angles) * up - np.sin(angles) * across

    def form(first: Floats, second: Floats) -> Floats:
        return np.einsum("ali,ijkm,alm->aljk", first, stiffness, second)

    return np.asarray((form(m, m) - form(m, n) @ np.linalg.pinv(form(n, n)) @ form(n, m)).mean(axis=0))


def burgers_vectors(vicinal: Vicinal) -> tuple[Floats, Floats]:
    """The special boundary's shortest defects: their jumps of its relations' phases, and Burgers vectors.

    A displacement b and a step of height h change the phase of the relation (G, H) by
    (G + H) . b / 2 + (G - H)_x h. A defect changes each by whole turns; for a coincidence, b is a DSC vector.
    """
    count = vicinal.left.shape[1]
    first, second = vicinal.left @ vicinal.relations[:count], vicinal.right @ vicinal.relations[count:]
    rates = np.vstack([(first + second) / 2, (first - second)[:1] / np.sqrt(_STEP_COST)]).T / (2 * np.pi)
    moves = np.linalg.pinv(rates, rcond=1e-9)
    steps = np.array([step for step in itertools.product((-1, 0, 1), repeat=len(rates)) if any(step)])
    jumps = steps @ reduction(np.vstack([moves, 1e-3 * np.eye(len(rates))])).T
    return jumps.astype(float), jumps @ moves[:3].T


def prefactor(vicinal: Vicinal, stiffnesses: tuple[Floats, Floats]) -> float:
    """For the perfect dislocations of least energy, between grains of these (3, 3, 3, 3) stiffnesses."""
    jumps, vectors = burgers_vectors(vicinal)
    longest = np.arctan2(*vicinal.beats[::-1, np.linalg.norm(vicinal.beats, axis=0).argmax()])
    angles = longest + np.pi * np.arange(_LINES) / _LINES
    normals = np.column_stack([np.cos(angles), np.sin(angles)])
    # The two half spaces act in series.
    tensors = 2 * np.linalg.pinv(sum(np.linalg.pinv(barnett_lothe(each, normals)) for each in stiffnesses))
    # Lamellae and cylinders shear freely, which leaves round-off of either sign.
    costs = np.einsum("di,lij,dj->dl", vectors, tensors, vectors).ravel().clip(0) / (4 * np.pi)
    # Each array adds its jumps, across its lines and in proportion to 1 / D, to the beats.
    beats = np.einsum("dr,lc->crdl", jumps, normals).reshape(-1, len(costs))
    size, unit = np.abs(vicinal.beats).max(), costs.max() or 1.0
    cheapest = linprog(costs / unit, A_eq=beats, b_eq=vicinal.beats.ravel() / size)
    return float(cheapest.fun * unit * size / (2 * np.pi))


def network_energy(prefactor: float, depth: float) -> float:
    """What the dislocations add to the special boundary's energy, whose cusp has this ``depth``.

    This is van der Merwe's solution for a sinusoidal misfit energy. For a small prefactor P it is Read and
    Shockley's P (1 + ln(depth / 2 P)), and where the cores overlap it levels off at the depth.
    """
    if prefactor == 0 or depth == 0:
        return 0.0
    ratio = prefactor / depth
    spread = np.arcsinh(ratio)
    return float(-depth * np.expm1(-spread) + prefactor * (spread - np.log(2 * ratio)))


def scaled_rise(rise: float, prefactor: float, factor: float) -> float:
    """The rise above the special boundary at ``factor`` times the deviation at which it is ``rise``.

    ``prefactor`` is that of the known deviation. Without dislocations, or without a cusp, it is linear.
    """
    if rise <= 0:
        return rise * factor
    if rise > 100 * prefactor:
        return rise * factor - prefactor * factor * float(np.log(factor))
    depth = brentq(lambda size: network_energy(prefactor, np.exp(size)) - rise, np.log(rise) - 1, 120)
    return network_energy(prefactor * factor, np.exp(depth))
