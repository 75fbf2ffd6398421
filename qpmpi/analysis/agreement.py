"""Theory against simulation: the PCPS with the density of the atoms, and how well the two match."""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from qpmpi.analysis.field import Field, crystals
from qpmpi.analysis.window import Window
from qpmpi.arrays import Floats
from qpmpi.errors import InputError
from qpmpi.geometry.density import Closure
from qpmpi.geometry.pcps import PairLattice

_TRIALS = 20_000


def pair_lattice(field: Field, x: float) -> PairLattice | None:
    """The grains' pairs of atoms about the plane ``x``, in units of a; None unless both grains have atoms."""
    left, right = crystals(field)
    offset = np.array([-x, 0, 0])
    return PairLattice(left.shifted(offset), right.shifted(offset)) if left and right else None


def matching_epsilon(lattice: PairLattice | None, density: float) -> float | None:
    """The epsilon at which the PCPS has this density; None if there is none."""
    try:
        return Closure(lattice).epsilon(density) if lattice and density else None
    except InputError:
        return None


def agreement(lattice: PairLattice, epsilon: float, atoms: Floats, window: Window) -> dict[str, Any] | None:
    """The share of ``atoms`` (atom, 2) within epsilon / 2 of a PCPS point, and the reverse.

    Chance is the same share for places scattered at random. Only what lies clear of the window's edge is
    counted, since its partner might lie outside.
    """
    reach = epsilon / 2
    points = lattice.cut(epsilon, window.size, window.centre).points
    scattered = window.centre + np.random.default_rng(0).uniform(-0.5, 0.5, (_TRIALS, 2)) * window.size

    def share(places: Floats, targets: Floats) -> float:
        return float((KDTree(targets).query(places[window.holds(places, reach)])[0] <= reach).mean())

    if not all(window.holds(places, reach).any() for places in (atoms, points, scattered)):
        return None
    return {
        "atoms_near_points": share(atoms, points),
        "atoms_by_chance": share(scattered, points),
        "points_near_atoms": share(points, atoms),
        "points_by_chance": share(scattered, atoms),
    }
